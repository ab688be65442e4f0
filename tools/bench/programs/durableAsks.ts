/** Durable asks, each with an id of its own. */
import * as Effect from "effect/Effect"
import { Actor, Tutti } from "tutti"
import { counting } from "./counting.ts"
import { report } from "./protocol.ts"
import { scratch, storeIn } from "./scratch.ts"

const Counter = Actor.make("bench.counter", (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({ add: () => count.update((n) => n + 1) })),
)

const add = (key: string, count: number) => Actor.durable(Actor.entity(Counter, key), { id: `add ${count}` }).ask.add()

const measure = (dir: string) => Effect.provide(counting(add), Tutti.layer({ store: storeIn(dir) }))

if (Tutti.isMain) report(await Effect.runPromise(Effect.scoped(Effect.flatMap(scratch, measure))))
