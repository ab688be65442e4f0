/** A call whose end is a future's: the worker's side and the caller's. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Code } from "../code/Code.ts"
import { endOfFuture } from "../deadlocks/resources.ts"
import type { Order } from "../dispatch/Call.ts"
import { type Origin, unsealInput } from "../execution/call.ts"
import type { BeforeClose } from "../execution/Execution.ts"
import { isEnding, report, sealResult } from "../execution/outcome.ts"
import { routine } from "../execution/routine.ts"
import { Handle } from "../handles/Handle.ts"
import type { Entry } from "../handles/HandleTable.ts"
import { releaseEntry } from "../handles/place.ts"
import type { Node, Part } from "../node/Node.ts"
import { procedure, request, type Service, tell } from "../node/procedure.ts"
import { attempt } from "../node/service.ts"
import { sealError } from "../wire/codec.ts"
import { Parcel, type Sealed, sizeOf, store } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import { Cell } from "./Cell.ts"

/** A smaller result costs less to send at once than to fetch later. */
const MIN_HELD_BYTES = 64 * 1024

export interface SpawnDetail {
  readonly future: number
  /** Whether a large result may stay on the worker, and so be lost with it. */
  readonly mayHold: boolean
}

/** The result unless it is held, and the entry in which the worker keeps anything for the future. */
type Answer = readonly [result: Sealed, kept?: number, isHeld?: boolean]

/** What a worker keeps for a future: a large result, and the handles that the body made and returned. */
class Kept implements Entry {
  static readonly noun = "future"
  readonly owner: WorkerId
  readonly future: number
  readonly result: Parcel | undefined
  readonly release: () => void

  constructor(owner: WorkerId, future: number, result: Parcel | undefined, release: () => void) {
    this.owner = owner
    this.future = future
    this.result = result
    this.release = release
  }
}

/** Gives held results to their futures' owners when the worker retires. */
class HeldResults implements Part {
  readonly #node: Node

  constructor(node: Node) {
    this.#node = node
  }

  handOver(): Effect.Effect<void> {
    const held = this.#node.handles.all(Kept).filter(({ result }) => result)
    return Effect.forEach(
      held,
      ({ owner, future, result }) => Effect.ignore(request(this.#node, owner, adopt, [future, result])),
      { discard: true },
    )
  }
}

const adopt = procedure<readonly [number, Sealed]>("future.adopt", (node, [id, value], answer) => {
  const cell = node.handles.get(Cell, id)
  if (cell.outcome?.[0] === "held") cell.outcome = ["value", store(value)]
  answer.reply()
})

export const fetchHeld = procedure<number, Sealed>("future.held", (node, id, answer) =>
  answer.reply(node.handles.get(Kept, id).result),
)

const spawn = routine<SpawnDetail>("spawn", (execution, input, { future, mayHold }, bodies) => {
  const body = bodies[0]!
  const { node, caller } = execution
  execution.alsoBlocks = () => [endOfFuture(caller, future)]
  let early: { readonly result: Sealed } | undefined
  let passed: Scope.Closeable | undefined
  const release = (): void => void (passed && node.fork(Scope.close(passed, Exit.void)))

  const passHandles: BeforeClose = (value, scope) =>
    Effect.flatMap(
      attempt(() => sealResult(body, value, node.limits)),
      (result) => {
        early = { result }
        const attached = result instanceof Parcel ? result.attachments : []
        const made = attached.flatMap((it) =>
          it instanceof Handle && it.ownership?.owner === scope ? [it.ownership] : [],
        )
        if (made.length > 0) passed = Scope.makeUnsafe()
        return Effect.forEach(made, (ownership) => ownership.moveTo(passed!))
      },
    )

  const answerFor = (value: unknown): Answer => {
    const result = early ? early.result : sealResult(body, value, node.limits)
    const isHeld = mayHold && caller !== node.id && sizeOf(result) >= MIN_HELD_BYTES
    if (!isHeld && !passed) return [result]
    const kept = node.handles.add(
      new Kept(caller, future, isHeld ? store(result as Parcel) : undefined, release),
      caller,
    )
    if (!execution.request.link.isOpen) node.handles.release(kept)
    if (isHeld) node.part(HeldResults)
    return [isHeld ? undefined : result, kept, isHeld]
  }

  const fail = (error: Error): void => {
    release()
    execution.fail(error)
  }
  execution.invoke(
    body,
    unsealInput(execution, body, input),
    { reply: (value) => execution.replyWith(() => answerFor(value)), fail },
    passHandles,
  )
})

/** Sends the order, and has its end be the cell's. */
export const startTask = (node: Node, cell: Cell, code: Code, order: Order, origin: Origin): void => {
  const freeKept = (kept: number | undefined, worker: WorkerId): void => {
    if (kept) tell(node, worker, releaseEntry, kept)
  }
  const call = node.dispatcher.submit(order, {
    reply(answer, worker) {
      const [result, kept, isHeld] = answer as Answer
      cell.freeKept = () => freeKept(kept, worker)
      cell.end(isHeld ? ["held", worker, kept!] : ["value", result])
    },
    fail(failure) {
      const error = origin.explain(code, failure)
      // A declared error stays encoded, for each reader to decode.
      const sealed = sealError(isEnding(failure, "Declared") ? failure : error)
      cell.end(
        ["error", sealed],
        `"${code.name}" was spawned and failed, and nothing has waited for its future: ${report(error)}`,
      )
    },
    replyAfterCancel: (answer, worker) => freeKept((answer as Answer)[1], worker),
  })
  cell.stopTask = () => call.cancel()
}

export const spawnServices: ReadonlyArray<Service> = [spawn, adopt, fetchHeld]
