import { otherLanguages } from "../peers/subjects.ts"
import type { Subject, Suite, Target } from "../Suite.ts"
import { startNats } from "../servers.ts"
import { nodeProgram, nodeSubject, TRANSPORTS, tuttiSubject } from "../subjects.ts"
import { versusIn } from "../targets.ts"

const rate = (about: string, unit = "1/s") => ({ about, unit, better: "higher" }) as const

const workloads = {
  "round-trip": { about: "An empty call, one at a time", unit: "µs", better: "lower" },
  calls: rate("Empty calls, 1,000 in flight"),
  map: rate("Squares an array of numbers, with no batch size"),
  sliced: rate("The same on 1e6 numbers, cut into slices by hand; the best of several sizes"),
  actor: rate("Asks to one counter, 1,000 in flight"),
  channel: rate("Numbers put one at a time into a channel of 1,024 that its consumer owns"),
  bulk: rate("A Float64Array of 64 MB is copied to a worker and summed", "MB/s"),
  "bulk-moved": rate("The same, with its buffer moved", "MB/s"),
  even: rate("1,000 items of 1 ms", "% of ideal"),
  uneven: rate("1,000 items of 0.2 or 40 ms", "% of ideal"),
  start: { about: "From the start of the process to the first result", unit: "ms", better: "lower" },
} as const

const CALLS = ["round-trip", "calls", "map", "sliced", "actor"]
const TUTTI = ["round-trip", "calls", "map", "actor", "channel", "bulk", "even", "uneven", "start"]

const withBroker = (
  name: string,
  measured: ReadonlyArray<string>,
  program: string,
  ...args: Array<string>
): Subject => ({
  name,
  workloads: measured,
  prepare: async (finished) => ({ ...(await nodeProgram(program, ...args)), env: await startNats(finished) }),
})

const piscinaImporting = (name: string, modules: ReadonlyArray<string>): Subject => ({
  name,
  workloads: ["start"],
  prepare: async () => ({ ...(await nodeProgram("pool", "piscina")), env: { BENCH_IMPORTS: modules.join() } }),
})

const subjects: ReadonlyArray<Subject> = [
  ...TRANSPORTS.map((kind) => tuttiSubject(kind, kind === "threads" ? [...TUTTI, "bulk-moved"] : TUTTI, "tutti")),
  ...["piscina", "tinypool"].flatMap((pool) => [
    nodeSubject(
      pool,
      ["round-trip", "calls", "map", "sliced", "bulk", "bulk-moved", "even", "uneven", "start"],
      "pool",
      pool,
    ),
    nodeSubject(`${pool}-tuned`, ["calls", "map", "sliced", "actor"], "pool", pool, "tuned"),
  ]),
  piscinaImporting("piscina-with-effect", ["effect/Effect"]),
  // With these, it loads as much of Effect as Tutti does.
  piscinaImporting("piscina-same-imports", ["effect/Effect", "effect/Stream", "effect/SchemaParser"]),
  withBroker("moleculer", [...CALLS, "bulk", "even", "uneven", "start"], "moleculer"),
  ...otherLanguages,
  nodeSubject("floor-threads", [...CALLS, "channel", "bulk", "bulk-moved"], "floor", "threads"),
  nodeSubject("floor-threads-batched", [...CALLS, "channel"], "floor", "threads", "batched"),
  nodeSubject("floor-processes-batched", [...CALLS, "channel", "bulk"], "floor", "processes", "batched"),
  withBroker("floor-nats", [...CALLS, "channel", "bulk"], "floor", "nats"),
  withBroker("floor-nats-batched", [...CALLS, "channel"], "floor", "nats", "batched"),
  nodeSubject("floor-atomics", ["round-trip", "channel"], "atomics"),
]

const POOLS = ["piscina", "piscina-tuned", "tinypool", "tinypool-tuned"]

const versus = versusIn(workloads)

const targets: ReadonlyArray<Target> = [
  versus("threads", "calls", 4, POOLS),
  versus("threads", "round-trip", 1, ["piscina"]),
  versus("threads", "map", 100, ["piscina"]),
  versus("threads", "map", 1, POOLS, "sliced"),
  versus("threads", "actor", 4, POOLS),
  versus("threads", "channel", 1, ["floor-threads"]),
  versus("threads", "channel", 4, ["erlang"]),
  versus("threads", "bulk", 1, ["piscina"]),
  versus("threads", "bulk-moved", 1, ["piscina"]),
  { figure: ["tutti-threads", "even"], atLeast: 90 },
  { figure: ["tutti-threads", "uneven"], atLeast: 90 },
  versus("threads", "start", 1.25, ["piscina-with-effect"]),
  versus("threads", "start", 1.25, ["piscina-same-imports"]),

  versus("nats", "calls", 4, ["moleculer"]),
  versus("nats", "calls", 3, ["erlang"]),
  versus("nats", "round-trip", 2, ["moleculer"]),
  versus("nats", "round-trip", 1.25, ["moleculer"]),
  versus("nats", "map", 1, ["moleculer"], "sliced"),
  versus("nats", "actor", 2, ["moleculer"]),
  versus("nats", "actor", 4, ["erlang"]),
  versus("nats", "channel", 2, ["erlang"]),
  versus("nats", "bulk", 0.8, ["floor-nats"]),
  { figure: ["tutti-nats", "even"], atLeast: 85 },
  { figure: ["tutti-nats", "uneven"], atLeast: 85 },
  versus("nats", "start", 2, ["tutti-threads"]),

  ...(Object.keys(workloads) as Array<keyof typeof workloads>).map((name) =>
    versus("processes", name, 1, ["tutti-nats"]),
  ),
]

export default {
  about: "Tutti, its peers and the bare transports, with two workers",
  workloads,
  subjects,
  targets,
} satisfies Suite
