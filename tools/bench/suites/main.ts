import { effectCluster, otherLanguages } from "../peers/subjects.ts"
import type { Subject, Suite, Target } from "../Suite.ts"
import { startNats } from "../servers.ts"
import { nodeProgram, nodeSubject, TRANSPORTS, tuttiSubject } from "../subjects.ts"
import { versusIn } from "../targets.ts"

const rate = (about: string, unit = "1/s") => ({ about, unit, better: "higher" }) as const

const wait = (about: string) => ({ about, unit: "ms", better: "lower" }) as const

const latencies = {
  p50: wait("The median time of brief calls, sent at 2,000 a second beside one call of 250 ms after another"),
  p99: wait("Their 99th percentile"),
  "p99.9": wait("Their 99.9th percentile"),
  "behind-long": wait("The slowest of 400 brief calls that are sent at once, with one of 2 s in their middle"),
  "behind-long-async": wait("The same, where the task is an async function"),
}

const speeds = {
  "round-trip": { about: "An empty call, one at a time", unit: "µs", better: "lower" },
  calls: rate("Empty calls, 1,000 in flight"),
  map: rate("Squares an array of numbers, with no batch size"),
  "typed-map": rate("The same on a Float64Array"),
  sliced: rate("The same on 1e6 numbers, cut into slices by hand; the best of several sizes"),
  actor: rate("Asks to one counter, 1,000 in flight"),
  channel: rate("Numbers put one at a time into a channel of 1,024 that its consumer owns"),
  bulk: rate("A Float64Array of 64 MB is copied to a worker and summed", "MB/s"),
  "bulk-moved": rate("The same, with its buffer moved", "MB/s"),
  even: rate("1,000 items of 1 ms", "% of ideal"),
  uneven: rate("1,000 items of 0.2 or 40 ms", "% of ideal"),
  start: { about: "From the start of the process to the first result", unit: "ms", better: "lower" },
} as const

const workloads = { ...speeds, ...latencies }

const LATENCIES = Object.keys(latencies)
const CALLS = ["round-trip", "calls", "map", "sliced", "actor"]
const TUTTI = ["round-trip", "calls", "map", "typed-map", "actor", "channel", "bulk", "even", "uneven", "start"]

const tuttiWorkloads = (kind: string): ReadonlyArray<string> => [
  ...TUTTI,
  ...(kind === "threads" ? ["bulk-moved"] : []),
  // On one event loop, a long call holds up everything.
  ...(kind === "in-process" ? [] : LATENCIES),
]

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

/** With `direct: false`, all traffic passes through the server. */
const natsWithNoLinks: Subject = {
  name: "tutti-nats-no-links",
  workloads: ["round-trip", "calls", "map", "actor", "channel", "bulk"],
  prepare: async () => ({ ...(await nodeProgram("tutti")), env: { BENCH_NO_LINKS: "1", TUTTI_WORKERS: "2" } }),
}

const subjects: ReadonlyArray<Subject> = [
  ...TRANSPORTS.map((kind) => tuttiSubject(kind, tuttiWorkloads(kind), "tutti")),
  natsWithNoLinks,
  ...["piscina", "tinypool"].flatMap((pool) => [
    nodeSubject(
      pool,
      [
        "round-trip",
        "calls",
        "map",
        "sliced",
        "bulk",
        "bulk-moved",
        "even",
        "uneven",
        "start",
        ...(pool === "piscina" ? LATENCIES : []),
      ],
      "pool",
      pool,
    ),
    nodeSubject(`${pool}-tuned`, ["calls", "map", "sliced", "actor"], "pool", pool, "tuned"),
  ]),
  piscinaImporting("piscina-with-effect", ["effect/Effect"]),
  // With these, it loads as much of Effect as Tutti does.
  piscinaImporting("piscina-same-imports", ["effect/Effect", "effect/Stream", "effect/SchemaParser"]),
  withBroker("moleculer", [...CALLS, "bulk", "even", "uneven", "start", ...LATENCIES], "moleculer"),
  effectCluster(["actor"]),
  ...otherLanguages,
  nodeSubject("floor-threads", [...CALLS, "channel", "bulk", "bulk-moved"], "floor", "threads"),
  nodeSubject("floor-threads-batched", [...CALLS, "channel"], "floor", "threads", "batched"),
  nodeSubject("floor-processes-batched", [...CALLS, "channel", "bulk"], "floor", "processes", "batched"),
  withBroker("floor-nats", [...CALLS, "channel", "bulk"], "floor", "nats"),
  withBroker("floor-nats-batched", [...CALLS, "channel"], "floor", "nats", "batched"),
  nodeSubject("floor-atomics", ["round-trip", "channel"], "atomics"),
]

const TUNED_POOLS = ["piscina-tuned", "tinypool-tuned"]
const POOLS = ["piscina", "tinypool", ...TUNED_POOLS]

/** Their slices are packed arrays of numbers. */
const PACKED = ["julia", "dask"]

/** A call that was sent to a worker which then stalls is recalled within 50 ms. This leaves as much again. */
const MAX_BRIEF_MILLIS = 100

const versus = versusIn(workloads)

const targets: ReadonlyArray<Target> = [
  versus("threads", "calls", 5, TUNED_POOLS),
  versus("threads", "round-trip", 0.9, ["piscina"]),
  versus("threads", "map", 1.5, POOLS, "sliced"),
  versus("threads", "typed-map", 1, PACKED, "sliced"),
  versus("threads", "actor", 4, POOLS),
  versus("threads", "channel", 1, ["floor-threads"]),
  versus("threads", "channel", 4, ["erlang"]),
  versus("threads", "bulk", 1, ["piscina"]),
  versus("threads", "bulk-moved", 1, ["piscina"]),
  { figure: ["tutti-threads", "even"], atLeast: 90 },
  { figure: ["tutti-threads", "uneven"], atLeast: 90 },
  versus("threads", "start", 1.25, ["piscina-with-effect"]),

  versus("nats", "calls", 6, ["moleculer"]),
  versus("nats", "round-trip", 0.75, ["moleculer"]),
  versus("nats", "map", 2, ["moleculer"], "sliced"),
  versus("nats", "typed-map", 0.5, PACKED, "sliced"),
  versus("nats", "actor", 2, ["moleculer"]),
  versus("nats", "actor", 4, ["erlang"]),
  versus("nats", "channel", 2, ["erlang"]),
  versus("nats", "bulk", 0.8, ["julia"]),
  { figure: ["tutti-nats", "even"], atLeast: 85 },
  { figure: ["tutti-nats", "uneven"], atLeast: 85 },
  versus("nats", "start", 1.6, ["tutti-threads"]),

  ...TRANSPORTS.flatMap((kind) =>
    ["p99.9", "behind-long", "behind-long-async"].map(
      (name): Target => ({ figure: [`tutti-${kind}`, name], atMost: MAX_BRIEF_MILLIS }),
    ),
  ),

  ...(Object.keys(speeds) as Array<keyof typeof speeds>).map((name) => versus("processes", name, 1, ["tutti-nats"])),
]

export default {
  about: "Tutti, its peers and the bare transports, with two workers",
  workloads,
  subjects,
  targets,
} satisfies Suite
