/** The way to durable messages on one node. Their code is loaded when a program first sends one, or finds one stored. */

import * as Effect from "effect/Effect"
import type { ClusterError } from "../base/Errors.ts"
import type { AnyFiber } from "../base/step.ts"
import type { Component } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { report } from "../kernel/outcome.ts"
import { waitFor } from "../kernel/requests.ts"
import { type Cluster, withLatestNode } from "../kernel/service.ts"
import { DUE_FOLDER } from "../protocol/durable.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { asStoreFailure, Stores } from "../state/Stores.ts"
import type * as Loaded from "./loaded/index.ts"
import { patienceAfter } from "./stored/patience.ts"

type Code = typeof Loaded

export class Durable implements Component {
  loaded: Code | undefined
  readonly #node: Node
  #loading: Promise<Code> | undefined
  #resuming: Effect.Effect<void> | undefined

  constructor(node: Node) {
    this.#node = node
  }

  /** Calls back with the code, at once if it is loaded, and always in the order of asking. */
  use(run: (code: Code) => void, answer: Pick<Pending, "fail">): void {
    if (this.loaded) return run(this.loaded)
    if (!this.#loading) {
      const module = import("./loaded/index.ts")
      this.#loading = this.#node.platform.whileLoading?.(module) ?? module
    }
    this.#loading
      .then((code) => {
        run(code)
        this.loaded = code
      })
      .catch((error) => answer.fail(error))
  }

  /** On the controller, as it starts: takes up what earlier runs have left, in the background, and until that works. */
  resume(failures = 0): void {
    const node = this.#node
    const pages = Effect.flatMap(node.get(Stores).open, ({ side }) => side?.list(DUE_FOLDER) ?? Effect.succeed([]))
    const failed = (error: Error): void => {
      if (failures === 0) node.warn(`Stored messages wait until the store can be read: ${report(error)}`)
      node.after(patienceAfter(failures + 1), () => this.resume(failures + 1))
    }
    const resumed = asStoreFailure(pages).pipe(
      Effect.flatMap((names) => (names.length > 0 ? withDurable((code) => code.resume(node, names)) : Effect.void)),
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
    const loaded = Effect.orDie(waitFor<Code>((answer) => durable.use(answer.reply, answer)))
    return Effect.flatMap(loaded, (code) => withLatestNode((_, fiber) => build(code, node, fiber)))
  })
