/** Copies of a replicated program on real processes, each with a dashboard. */

import { writeProgram } from "../../runtime/test/programs.ts"
import { drive, setUpCopies } from "../../runtime/test/replicas/copies.ts"
import { clientOf } from "./watched.ts"

const SOURCE = `
import { createInterface } from "node:readline"
import * as Metric from "effect/Metric"

const visits = Metric.counter("visits")
const visit = Task.make("visit", (name) => Effect.andThen(Effect.log("a visit from", name), Metric.update(visits, 1)))
const refuse = Task.make("refuse", () => Effect.fail(new Error("not today")))

const commands = {
  stats: () => Cluster.stats,
  visit: ([name, on]) => Task.call(visit, name, { on }),
  visits: () => Effect.map(Metric.value(visits), ({ count }) => count),
  refuse: (on) => Effect.ignore(Task.call(refuse, undefined, { on })),
  address: () => Tutti.address,
}

Tutti.runMain(
  Effect.gen(function* () {
    const input = createInterface({ input: process.stdin })[Symbol.asyncIterator]()
    for (;;) {
      const [serial, name, argument] = JSON.parse((yield* Effect.promise(() => input.next())).value)
      console.log("answer", serial, JSON.stringify((yield* commands[name](argument)) ?? null))
    }
  }),
  JSON.parse(process.argv[2] ?? "{}"),
)
`

/** The first copy that is started leads, and its lease is long enough for a busy machine. One that loads `extra.js` has other code than the rest. */
export const setUpWatchedCopies = async () => {
  const { rig, url, env } = await setUpCopies()
  const program = writeProgram(SOURCE, { "extra.js": "export {}" })
  const start = async (options: object = {}) => {
    const token = crypto.randomUUID()
    const transport = { kind: "nats", url, silence: "30 seconds" }
    const args = [JSON.stringify({ transport, dashboard: { port: 0, token }, ...options })]
    const copy = drive(program.start({ transport: "nats", env, args }))
    await copy.ask("address")
    return Object.assign(copy, { watch: () => clientOf(token) })
  }
  return { rig, url, program, start }
}
