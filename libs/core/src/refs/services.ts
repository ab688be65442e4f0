/** What a reference's owner does for others. */

import type { Body } from "../code/Work.ts"
import { answerTo, turnToSet } from "../deadlocks/resources.ts"
import { InvalidValue } from "../Errors.ts"
import { unsealInput } from "../execution/call.ts"
import type { Execution } from "../execution/Execution.ts"
import { ending, sealResult } from "../execution/outcome.ts"
import { routine } from "../execution/routine.ts"
import type { HandleId } from "../handles/Handle.ts"
import { maker } from "../handles/place.ts"
import { procedure, type Service } from "../node/procedure.ts"
import { seal, unseal } from "../wire/codec.ts"
import type { Sealed } from "../wire/Parcel.ts"
import { Slot, Turn } from "./Slot.ts"

export const makeSlot = maker<{ readonly isSet: boolean }>("ref.make", (_node, value, { isSet }) =>
  isSet ? new Slot().write(unseal(value)) : new Slot(),
)

/** It takes no turn, so that work on a reference can read it. */
export const readSlot = procedure<HandleId, Sealed>("ref.get", (node, id, answer) => {
  const slot = Slot.at(node, id)
  try {
    answer.reply(seal(slot.read(node), "value", node.limits))
  } finally {
    slot.tidy(node)
  }
})

/** With no value, it unsets. */
export const writeSlot = procedure<readonly [id: HandleId, value?: Sealed]>("ref.set", (node, input, answer, from) => {
  const [id] = input
  const name = input.length === 1 ? "RemoteRef.unset" : "RemoteRef.set"
  return Turn.take(node, [id], { name, from, resource: () => turnToSet(from, node.id, id) }, (turn) => {
    let failure: Error | undefined
    try {
      if (input.length === 1) turn.slots[0]!.clear()
      else turn.slots[0]!.write(unseal(input[1]))
    } catch (error) {
      failure = error as Error
    }
    turn.end()
    if (failure) answer.fail(failure)
    else answer.reply()
  })
})

export interface SlotDetail {
  readonly ids: ReadonlyArray<HandleId>
  /** `compute` stores the work's result for the input, `update` its result for the value, and `use` answers with it. */
  readonly mode: "compute" | "update" | "use"
  /** Whether the work takes an array of the values. */
  readonly isMany: boolean
  /** Whether the work takes `[value, input]`. */
  readonly hasInput: boolean
}

/** Work that waited for its own turn to end would wait for ever. */
export const refuseReentry = (execution: Execution | undefined, owner: number, ids: ReadonlyArray<HandleId>): void => {
  const held = (execution?.detail as Partial<SlotDetail> | undefined)?.ids
  if (execution?.worker !== owner || execution.isEnded || !held?.some((id) => ids.includes(id))) return
  const message = `"${execution.job.name}" runs on a reference and waits for its turn on the same one, which would never come. Use the value that the work was given.`
  throw new InvalidValue({ message })
}

const argumentFor = (
  execution: Execution,
  body: Body,
  turn: Turn,
  input: Sealed,
  { mode, isMany, hasInput }: SlotDetail,
): unknown => {
  if (mode === "compute") return unsealInput(execution, body, input)
  const values = turn.slots.map((slot) => slot.read(execution.node))
  const value = isMany ? values : values[0]
  return hasInput ? [value, execution.unseal(input)] : value
}

const workOnSlots = routine<SlotDetail>("ref.work", (execution, input, detail, bodies) => {
  const body = bodies[0]!
  let hasBegun = false
  const { node, caller, request } = execution
  const taker = { name: body.name, from: caller, resource: () => answerTo(caller, node.id, request.id) }
  const giveUp = Turn.take(node, detail.ids, taker, (turn) => {
    hasBegun = true
    execution.alsoBlocks = () => turn.blocks()
    const fail = (error: Error): void => {
      turn.end()
      execution.fail(error)
    }
    const reply = (result: unknown): void =>
      execution.replyWith(() => {
        try {
          if (detail.mode === "use") return sealResult(body, result, execution.node.limits)
          if (execution.stopped()) throw ending("Interrupted")
          turn.slots[0]!.write(result)
          return undefined
        } finally {
          turn.end()
        }
      })
    try {
      execution.invoke(body, argumentFor(execution, body, turn, input, detail), { reply, fail })
    } catch (error) {
      fail(error as Error)
    }
  })
  if (hasBegun) return
  execution.signal.addEventListener("abort", () => {
    giveUp()
    if (!hasBegun) execution.fail(ending("Interrupted"))
  })
})

export const refServices: ReadonlyArray<Service> = [makeSlot, readSlot, writeSlot, workOnSlots]
