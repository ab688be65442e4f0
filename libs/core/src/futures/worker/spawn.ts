/** Runs a call whose end is a future's, and keeps what must stay here for that future. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { WorkerId } from "../../base/ids.ts"
import { Payload, type Serialized, sizeOf, store } from "../../codec/Payload.ts"
import type { Component, MessageHandler } from "../../kernel/Feature.ts"
import { Handle } from "../../kernel/Handle.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { request, serve } from "../../kernel/requests.ts"
import { endOfFuture } from "../../kernel/resources.ts"
import { attempt } from "../../kernel/service.ts"
import { FUTURE_ADOPT, FUTURE_HELD, SPAWN, type SpawnAnswer } from "../../protocol/futures.ts"
import { serializeResult } from "../../tasks/results.ts"
import { deserializeInput } from "../../tasks/worker/calls.ts"
import type { BeforeClose } from "../../tasks/worker/Execution.ts"
import { routine } from "../../tasks/worker/routine.ts"

/** A smaller result costs less to send at once than to fetch later. */
const MIN_HELD_BYTES = 64 * 1024

/** What a worker keeps for a future: a large result, and the handles that the body made and returned. */
class Kept implements Entry {
  static readonly noun = "future"
  readonly owner: WorkerId
  readonly future: number
  readonly result: Payload | undefined
  readonly release: () => void

  constructor(owner: WorkerId, future: number, result: Payload | undefined, release: () => void) {
    this.owner = owner
    this.future = future
    this.result = result
    this.release = release
  }
}

/** Gives held results to their futures' owners when the worker retires. */
class HeldResults implements Component {
  readonly #node: Node

  constructor(node: Node) {
    this.#node = node
  }

  handOver(): Effect.Effect<void> {
    const held = this.#node.handles.all(Kept).filter(({ result }) => result)
    return Effect.forEach(
      held,
      ({ owner, future, result }) => Effect.ignore(request(this.#node, owner, FUTURE_ADOPT, [future, result])),
      { discard: true },
    )
  }
}

const fetchHeld = serve(FUTURE_HELD, (node, id, answer) => answer.reply(node.handles.get(Kept, id).result))

const spawn = routine(SPAWN, (execution, input, { future, mayHold }, bodies) => {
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

  const answerFor = (value: unknown): SpawnAnswer => {
    const result = early ? early.result : serializeResult(body, value, node.limits)
    const isHeld = mayHold && caller !== node.id && sizeOf(result) >= MIN_HELD_BYTES
    if (!isHeld && !passed) return [result]
    const kept = node.handles.add(
      new Kept(caller, future, isHeld ? store(result as Payload) : undefined, release),
      caller,
    )
    if (!execution.request.session.isOpen) node.handles.release(kept)
    if (isHeld) node.get(HeldResults)
    return [isHeld ? undefined : result, kept, isHeld]
  }

  const fail = (error: Error): void => {
    release()
    execution.fail(error)
  }
  execution.invoke(
    body,
    deserializeInput(execution, body, input),
    { reply: (value) => execution.replyWith(() => answerFor(value)), fail },
    passHandles,
  )
})

export const spawnHandlers: ReadonlyArray<MessageHandler> = [spawn, fetchHeld]
