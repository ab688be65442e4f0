import { Effect } from "effect"
import { Actor, Task } from "tutti"
import { TestCluster } from "tutti/testing"

export const Busy = Actor.make("busy-peer/busy", () => ({
  note: () => {},
  compute: (time) => TestCluster.compute(time),
}))

/** Tells the busy actor something ten times a second: from a timer's handler, or from a fiber of its own. */
export const Reporter = Actor.make("busy-peer/reporter", ({ busy, from }) =>
  Effect.gen(function* () {
    let reports = 0
    const report = Effect.map(busy.tell.note(), () => void reports++)
    if (from === "a timer") yield* Actor.every("100 millis", (yield* Actor.self()).tell.report())
    if (from === "a fiber") yield* Effect.forkScoped(Effect.forever(Effect.delay(report, "100 millis")))
    return { report: () => report, reports: () => reports, flush: () => Effect.void }
  }),
)

export const stay = Task.make("busy-peer/stay", () => Effect.never)

export const sizeOf = Task.make("busy-peer/size-of", (bytes) => bytes.length)

/** Leaves an ask unanswered, which keeps the outbox to that actor open, and so lets tells return early. */
export const keepOpen = Task.make("busy-peer/keep-open", (busy) => busy.ask.compute("1 hour"))
