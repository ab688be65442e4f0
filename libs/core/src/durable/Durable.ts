/** The way to durable messages on one node. Their code is loaded when a program first sends one, or finds one stored. */

import * as Effect from "effect/Effect"
import type { ClusterError } from "../base/Errors.ts"
import type { AnyFiber } from "../base/step.ts"
import type { Component } from "../kernel/Feature.ts"
import { Lazy } from "../kernel/Lazy.ts"
import type { Node } from "../kernel/Node.ts"
import { report } from "../kernel/outcome.ts"
import { waitFor } from "../kernel/requests.ts"
import { type Cluster, withLatestNode } from "../kernel/service.ts"
import { DUE_FOLDER } from "../protocol/durable.ts"
import { asStoreFailure, Stores } from "../state/Stores.ts"
import type * as Loaded from "./loaded/index.ts"
import { patienceAfter } from "./stored/patience.ts"

type Code = typeof Loaded

export class Durable extends Lazy<Code> implements Component {
  /** On a coordinator: members may add to the index without its hearing of that, so it watches even an empty one. */
  isIndexShared = false
  #resuming: Effect.Effect<void> | undefined

  protected load(): Promise<Code> {
    return import("./loaded/index.ts")
  }

  /** On the controller, as it starts: takes up what earlier runs have left, in the background, and until that works. */
  resume(failures = 0): void {
    const { node } = this
    const pages = Effect.flatMap(node.get(Stores).open, ({ side }) => side?.list(DUE_FOLDER) ?? Effect.succeed([]))
    const failed = (error: Error): void => {
      if (failures === 0) node.warn(`Stored messages wait until the store can be read: ${report(error)}`)
      node.after(patienceAfter(failures + 1), () => this.resume(failures + 1))
    }
    const resumed = asStoreFailure(pages).pipe(
      Effect.flatMap((names) =>
        names.length > 0 || this.isIndexShared ? withDurable((code) => code.resume(node, names)) : Effect.void,
      ),
      Effect.catch((error) => Effect.sync(() => failed(error))),
    )
    const fiber = node.fork(resumed)
    this.#resuming = waitFor<void, never>((answer) => fiber.addObserver(() => answer.reply()))
    fiber.addObserver(() => (this.#resuming = undefined))
  }

  finishSends(): Effect.Effect<void> | undefined {
    return this.#resuming
  }
}

/** Builds an effect from the code of durable messages. The function may throw one of Tutti's errors. */
export const withDurable = <A, E, R>(
  build: (code: Code, node: Node, fiber: AnyFiber) => Effect.Effect<A, E, R>,
): Effect.Effect<A, E | ClusterError, R | Cluster> =>
  withLatestNode((node, fiber): Effect.Effect<A, E | ClusterError, R | Cluster> => {
    const durable = node.get(Durable)
    if (durable.loaded) return build(durable.loaded, node, fiber)
    return Effect.flatMap(durable.code, (code) => withLatestNode((_, fiber) => build(code, node, fiber)))
  })
