/** What a reference's owner does for others. */

import { Interrupted } from "../../base/endings.ts"
import type { Body } from "../../cluster/Work.ts"
import { deserialize, serialize } from "../../codec/codec.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { serve, unheard } from "../../kernel/requests.ts"
import { answerTo, turnToSet } from "../../kernel/resources.ts"
import { REF_GET, REF_MAKE, REF_SET, REF_WORK, type RefWork } from "../../protocol/refs.ts"
import type { Maker } from "../../tasks/caller/place.ts"
import { serializeResult } from "../../tasks/results.ts"
import { deserializeInput } from "../../tasks/worker/calls.ts"
import type { Execution } from "../../tasks/worker/Execution.ts"
import { routine, serveMaker } from "../../tasks/worker/routine.ts"
import { RefCell } from "./RefCell.ts"
import { RefLock } from "./RefLock.ts"
import { Spilling } from "./Spilling.ts"

export const refMaker: Maker<{ readonly isSet: boolean; readonly spill?: boolean | undefined }> = {
  message: REF_MAKE,
  make: (node, value, { isSet, spill }) => {
    const cell = new RefCell()
    if (spill) node.get(Spilling).use((values) => cell.spillThrough(values.make()), unheard)
    return isSet ? cell.write(deserialize(value)) : cell
  },
}

const readCell = serve(REF_GET, (node, id, answer) => {
  const cell = RefCell.at(node, id)
  try {
    answer.reply(serialize(cell.read(node), "value", node.limits))
  } finally {
    cell.tidy(node)
  }
})

const writeCell = serve(REF_SET, (node, input, answer, from) => {
  const [id] = input
  const name = input.length === 1 ? "RemoteRef.unset" : "RemoteRef.set"
  return RefLock.take(node, [id], { name, from, resource: () => turnToSet(from, node.id, id) }, (lock) => {
    let failure: Error | undefined
    try {
      if (input.length === 1) lock.cells[0]!.clear()
      else lock.cells[0]!.write(deserialize(input[1]))
    } catch (error) {
      failure = error as Error
    }
    lock.end()
    if (failure) answer.fail(failure)
    else answer.reply()
  })
})

const argumentFor = (
  execution: Execution,
  body: Body,
  lock: RefLock,
  input: Serialized,
  { mode, isMany, hasInput }: RefWork,
): unknown => {
  if (mode === "compute") return deserializeInput(execution, body, input)
  const values = lock.cells.map((cell) => cell.read(execution.node))
  const value = isMany ? values : values[0]
  return hasInput ? [value, execution.deserialize(input)] : value
}

const workOnCells = routine(REF_WORK, (execution, input, detail, bodies) => {
  const body = bodies[0]!
  let hasBegun = false
  const { node, caller, request } = execution
  const taker = { name: body.name, from: caller, resource: () => answerTo(caller, node.id, request.id) }
  const giveUp = RefLock.take(node, detail.ids, taker, (lock) => {
    hasBegun = true
    execution.alsoBlocks = () => lock.blocks()
    const fail = (error: Error): void => {
      lock.end()
      execution.fail(error)
    }
    const reply = (result: unknown): void =>
      execution.replyWith(() => {
        try {
          if (detail.mode === "use") return serializeResult(body, result, execution.node.limits)
          if (execution.stopped()) throw new Interrupted()
          lock.cells[0]!.write(result)
          return undefined
        } finally {
          lock.end()
        }
      })
    const start = (): void => {
      try {
        execution.invoke(body, argumentFor(execution, body, lock, input, detail), { reply, fail })
      } catch (error) {
        fail(error as Error)
      }
    }
    if (detail.mode === "compute" || !lock.cells.some((cell) => cell.spilling)) return start()
    const spilling = [...new Set(lock.cells)].flatMap((cell) => cell.spilling ?? [])
    node.get(Spilling).loaded!.pin(spilling, (unpin) => {
      lock.onEnd = unpin
      if (execution.stopped()) fail(new Interrupted())
      else start()
    })
  })
  if (hasBegun) return
  execution.signal.addEventListener("abort", () => {
    giveUp()
    if (!hasBegun) execution.fail(new Interrupted())
  })
})

export const refHandlers: ReadonlyArray<MessageHandler> = [serveMaker(refMaker), readCell, writeCell, workOnCells]
