/** The services of tasks and actors, which a node builds once and keeps until it leaves. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import type { Node } from "../kernel/Node.ts"

export type AnyLayer = Layer.Layer<unknown, unknown, unknown>

/** By the definition of a task or an actor: the layer that a test puts in place of its own. */
export const ReplacedLayers = Context.Reference<ReadonlyMap<object, AnyLayer>>("tutti/ReplacedLayers", {
  defaultValue: () => new Map(),
})

export class Layers {
  readonly #node: Node
  readonly #scope: Scope.Scope
  readonly #builds = new Map<AnyLayer, Fiber.Fiber<Context.Context<unknown>, unknown>>()
  readonly #memoMap = Layer.makeMemoMapUnsafe()

  constructor(node: Node) {
    this.#node = node
    this.#scope = Scope.forkUnsafe(node.scope)
  }

  /** The services of a definition that has a layer. A layer that fails is a defect, and is built again for the next who asks. */
  servicesOf(definition: { readonly layer?: AnyLayer | undefined }): Effect.Effect<Context.Context<unknown>> {
    const layer = Context.get(this.#node.context, ReplacedLayers).get(definition) ?? definition.layer!
    const known = this.#builds.get(layer)
    const build = known && known.pollUnsafe()?._tag !== "Failure" ? known : this.#build(layer)
    return Effect.orDie(Fiber.join(build))
  }

  /** Builds on a fiber of its own, so that an interrupted call does not take the layer down. */
  #build(layer: AnyLayer): Fiber.Fiber<Context.Context<unknown>, unknown> {
    const scope = Scope.forkUnsafe(this.#scope)
    const built = Layer.buildWithMemoMap(layer as Layer.Layer<unknown, unknown>, this.#memoMap, scope)
    const build = this.#node.fork(
      Effect.onExit(built, (exit) => (exit._tag === "Failure" ? Scope.close(scope, exit) : Effect.void)),
    )
    this.#builds.set(layer, build)
    return build
  }
}
