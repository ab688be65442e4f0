/** A start function's second argument, through which async code does what effects do. */

import * as Effect from "effect/Effect"
import { toEffect } from "../../kernel/outcome.ts"
import { environmentFor } from "../../resources/Holdings.ts"
import { atomically } from "../../state/State.ts"
import type { OpenState } from "../definition.ts"
import type { Context, PromisedState, Runner } from "../types.ts"

const promised = (state: OpenState, run: Runner["run"]): PromisedState<unknown> => ({
  get: () => state.get(),
  set: (next) => run(state.set(next)),
  update: (change) => run(state.update(change)),
  clear: () => run(state.clear()),
})

export const contextOf = (
  run: Runner["run"],
  state: OpenState | undefined,
  gpus: ReadonlyArray<string> = [],
): Context | Context<unknown> => ({
  run,
  gpus: [...gpus],
  env: environmentFor(gpus),
  atomically: <A>(body: () => PromiseLike<A>) =>
    run(atomically(Effect.suspend(() => toEffect(body()) as Effect.Effect<A, unknown>))),
  ...(state && { state: promised(state, run) }),
})
