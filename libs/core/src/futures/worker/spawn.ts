/** Runs a call whose end is a future's, and keeps what must stay here for that future. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Cancel } from "../../base/Cancel.ts"
import { Interrupted } from "../../base/endings.ts"
import type { WorkerId } from "../../base/ids.ts"
import { Payload, type Serialized } from "../../codec/Payload.ts"
import type { Component, MessageHandler } from "../../kernel/Feature.ts"
import { Handle } from "../../kernel/Handle.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { request, serve } from "../../kernel/requests.ts"
import { endOfFuture } from "../../kernel/resources.ts"
import { attempt } from "../../kernel/service.ts"
import { FUTURE_ADOPT, FUTURE_COPY, FUTURE_HELD, SPAWN, type SpawnAnswer } from "../../protocol/futures.ts"
import { serializeResult } from "../../tasks/results.ts"
import { deserializeInput } from "../../tasks/worker/calls.ts"
import type { BeforeClose } from "../../tasks/worker/Execution.ts"
import { routine } from "../../tasks/worker/routine.ts"
import type { Copies } from "../held/Copies.ts"
import type { Copy } from "../held/Copy.ts"
import { Held, isLarge } from "../held/Held.ts"

/** What a worker keeps for a future: a large result, and the handles that the body made and returned. */
class Kept implements Entry {
  static readonly noun = "future"
  readonly owner: WorkerId
  readonly future: number
  readonly result: Copy | undefined
  readonly #releaseHandles: () => void

  constructor(owner: WorkerId, future: number, result: Copy | undefined, releaseHandles: () => void) {
    this.owner = owner
    this.future = future
    this.result = result
    this.#releaseHandles = releaseHandles
  }

  release(): void {
    this.result?.release()
    this.#releaseHandles()
  }
}

/** Gives held results to their futures' owners when the worker retires, unless they can be computed again. */
class HeldResults implements Component {
  readonly #node: Node

  constructor(node: Node) {
    this.#node = node
  }

  handOver(): Effect.Effect<void> {
    const held = this.#node.handles.all(Kept).filter(({ result }) => result?.role === "original")
    const give = ({ owner, future, result }: Kept) =>
      Effect.flatMap(
        attempt(() => result!.give()),
        (value) => request(this.#node, owner, FUTURE_ADOPT, [future, value]),
      )
    return Effect.forEach(held, (kept) => Effect.ignore(give(kept)), { discard: true })
  }
}

const fetchHeld = serve(FUTURE_HELD, (node, id, answer) => answer.reply(node.handles.get(Kept, id).result?.give()))

const fetchCopy = serve(FUTURE_COPY, (node, wanted, answer, from) => {
  let cancel: Cancel | void
  node.get(Held).use((copies) => (cancel = copies.serve(wanted, answer, from)), answer)
  return () => cancel?.()
})

const spawn = routine(SPAWN, (execution, input, { future, mayHold, recompute }, bodies) => {
  const body = bodies[0]!
  const { node, caller } = execution
  execution.alsoBlocks = () => [endOfFuture(caller, future)]
  let early: { readonly result: Serialized } | undefined
  let passed: Scope.Closeable | undefined
  const release = (): void => void (passed && node.fork(Scope.close(passed, Exit.void)))

  const passHandles: BeforeClose = (value, scope) =>
    Effect.flatMap(
      attempt(() => serializeResult(body, value, node.limits)),
      (result) => {
        early = { result }
        const attached = result instanceof Payload ? result.attachments : []
        const made = attached.flatMap((it) =>
          it instanceof Handle && it.ownership?.owner === scope ? [it.ownership] : [],
        )
        if (made.length > 0) passed = Scope.makeUnsafe()
        return Effect.forEach(made, (ownership) => ownership.moveTo(passed!))
      },
    )

  const keep = (copy?: Copy): number => {
    const kept = node.handles.add(new Kept(caller, future, copy, release), caller)
    if (!execution.request.session.isOpen) node.handles.release(kept)
    return kept
  }

  const fail = (error: Error): void => {
    release()
    execution.fail(error)
  }

  const hold = (result: Payload, copies: Copies): SpawnAnswer => {
    node.get(HeldResults)
    const copy = copies.hold(caller, future, recompute ? "recomputable" : "original", result, false)
    return [undefined, keep(copy), true, copy.size]
  }

  const reply = (value: unknown): void => {
    try {
      const result = early ? early.result : serializeResult(body, value, node.limits)
      early = undefined
      if (!mayHold || caller === node.id || !isLarge(result)) execution.reply(passed ? [result, keep()] : [result])
      else if (execution.stopped()) fail(new Interrupted())
      else node.get(Held).use((copies) => execution.reply(hold(result, copies)), { fail })
    } catch (error) {
      fail(error as Error)
    }
  }
  execution.invoke(body, deserializeInput(execution, body, input), { reply, fail }, passHandles)
})

export const spawnHandlers: ReadonlyArray<MessageHandler> = [spawn, fetchHeld, fetchCopy]
