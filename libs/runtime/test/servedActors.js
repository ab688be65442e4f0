import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Task } from "tutti"

export const Pool = Context.Service("served/Pool")

const layer = Layer.sync(Pool, () => ({ id: crypto.randomUUID() }))
const poolId = Effect.map(Effect.service(Pool), ({ id }) => id)

export const poolOfTask = Task.make("served/pool", { layer }, () => poolId)

export const Pooled = Actor.make("served/pooled", { layer }, (_args, { run }) =>
  Effect.map(poolId, (atStart) => ({ atStart: () => atStart, inEffect: () => poolId, inAsync: () => run(poolId) })),
)

const broken = Layer.effect(Pool, Effect.fail(new Error("the database is down")))

export const Unserved = Actor.make("served/unserved", { layer: broken }, () => ({}))

export class Overdrawn extends Schema.TaggedError()("Overdrawn", {}) {}

const state = { initial: 0, schema: Schema.Int }

export const Tally = Actor.make(
  "served/tally",
  { state, error: Overdrawn },
  async (_key, { state, run, atomically } = {}) => ({
    get: () => state.get(),
    set: (next) => state.set(next),
    add: async (n) => await state.update((total) => total + n),
    clear: () => state.clear(),
    take: (n) =>
      atomically(async () => {
        const left = await state.update((total) => total - n)
        return left < 0 ? await run(Effect.fail(new Overdrawn())) : left
      }),
  }),
)

/** What happened as a worker left. Only a simulated cluster shares it with the test. */
export const released = []

const noting = (what) => Effect.addFinalizer(() => Effect.sync(() => released.push(what)))

export const Tidy = Actor.make("served/tidy", { layer: Layer.effectDiscard(noting("layer")) }, () =>
  Effect.as(noting("actor"), { ping: () => "pong" }),
)
