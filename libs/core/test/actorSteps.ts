/** Steps that the tests of actors share. */
import { Effect, Fiber } from "effect"
import { Channel, Cluster } from "tutti"
import { eventually } from "../../runtime/test/harness.ts"

export const ODD_TEXTS = [
  "",
  "../up",
  "a.* >",
  "two\nlines",
  "x".repeat(400),
  "Ann",
  "ann",
  "__proto__",
  "\ud800",
  "\ud801",
]

export const range = (length) => Array.from({ length }, (_, at) => at)

/** Forks an effect, which has sent its message when this returns. */
export const start = (effect) => Effect.forkChild(effect, { startImmediately: true })

export const actorStats = Effect.map(Cluster.stats, ({ nodes }) => nodes.flatMap(({ actors = [] }) => actors))

export const untilQueued = (label, count) =>
  eventually(actorStats, (all) => all.some(({ actor, mailbox }) => actor === label && mailbox === count))

/** Keeps a journal busy until `release`. */
export const hold = Effect.fnUntraced(function* (journal) {
  const [begun, gate] = [yield* Channel.make(), yield* Channel.make()]
  const asked = yield* start(journal.ask.hold({ begun, gate }))
  yield* Channel.take(begun)
  return { asked, gate, release: Effect.andThen(Channel.put(gate, "go"), Fiber.join(asked)) }
})
