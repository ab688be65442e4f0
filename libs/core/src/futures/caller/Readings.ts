import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { ClusterError } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { serve } from "../../kernel/requests.ts"
import { endOfFuture } from "../../kernel/resources.ts"
import { waitOn } from "../../kernel/Waits.ts"
import { FUTURE_FORGET } from "../../protocol/futures.ts"
import { Held } from "../held/Held.ts"

type Reading = Fiber.Fiber<unknown, ClusterError>

export const WAITS_FOR_FUTURE = "for a future"

/** A value that is computed again is waited for here, so this wait can be part of a deadlock. */
const join = (reading: Reading, owner: WorkerId, id: number): Effect.Effect<unknown, ClusterError> =>
  reading.pollUnsafe() ??
  Effect.withFiber((fiber) =>
    waitOn(fiber, (resume) => ({
      what: WAITS_FOR_FUTURE,
      resources: () => [endOfFuture(owner, id)],
      cancel: reading.addObserver(resume),
    })),
  )

/** The values of futures that this node has read. All the readers of one share it, for as long as it is here. */
export class Readings implements Component {
  readonly #node: Node
  readonly #held: Held
  readonly #byOwner = new Map<WorkerId, Map<number, Reading>>()

  constructor(node: Node) {
    this.#node = node
    this.#held = node.get(Held)
  }

  find(owner: WorkerId, id: number): Effect.Effect<unknown, ClusterError> | undefined {
    const reading = this.#byOwner.get(owner)?.get(id)
    if (reading) this.#held.loaded?.find(owner, id)?.touch()
    return reading && join(reading, owner, id)
  }

  /** The fetch has a fiber of its own, so that it outlasts the interruption of whoever began it. */
  read(owner: WorkerId, id: number, fetch: Effect.Effect<unknown, ClusterError>): Effect.Effect<unknown, ClusterError> {
    const known = this.find(owner, id)
    if (known) return known
    const reading = this.#node.fork(fetch)
    this.#byOwner.set(owner, (this.#byOwner.get(owner) ?? new Map()).set(id, reading))
    reading.addObserver((exit) => exit._tag === "Failure" && this.forget(owner, id))
    return join(reading, owner, id)
  }

  forget(owner: WorkerId, id: number): void {
    this.#byOwner.get(owner)?.delete(id)
  }

  peerLost(peer: WorkerId): void {
    this.#byOwner.delete(peer)
  }

  stats(): object {
    return { readings: [...this.#byOwner.values()].reduce((sum, readings) => sum + readings.size, 0) }
  }
}

export const forgetReading = serve(FUTURE_FORGET, (node, id, _answer, from) => {
  node.get(Readings).forget(from, id)
  node.get(Held).loaded?.forget(from, id)
})
