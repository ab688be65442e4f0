/** What a service and its clients share. */
import { existsSync, writeFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import * as Effect from "effect/Effect"
import { Actor, Task } from "tutti"

/** The first run says that it has begun, and never ends. */
const hangOnce = async (file) => {
  if (existsSync(file)) return
  writeFileSync(file, "")
  await sleep(3_600_000, undefined, { ref: false })
}

export const Log = Actor.make("reconnect.log", () =>
  Effect.map(Actor.state([]), (entries) => ({
    add: (entry) => entries.update((all) => [...all, entry]),
    addLate: (file) =>
      Effect.andThen(
        Effect.promise(() => hangOnce(file)),
        entries.update((all) => [...all, "late"]),
      ),
    all: () => entries.get(),
  })),
)

export const echo = Task.make("reconnect.echo", (value) => value)

export const late = Task.make("reconnect.late", (file) =>
  Effect.as(
    Effect.promise(() => hangOnce(file)),
    "done",
  ),
)
