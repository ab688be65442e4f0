import * as Effect from "effect/Effect"
import type { ClusterError } from "../../base/Errors.ts"
import type { AnyFiber } from "../../base/step.ts"
import type { Node } from "../../kernel/Node.ts"
import { shown } from "../../kernel/Observer.ts"
import { endOfFuture } from "../../kernel/resources.ts"
import { waitOn } from "../../kernel/Waits.ts"
import type { FutureCell } from "../owner/FutureCell.ts"
import { FutureHandle, WAITS_FOR_FUTURE } from "./FutureHandle.ts"

const hasValue = (cell: FutureCell): boolean => cell.outcome?.[0] === "value"

const mayGetValue = (cell: FutureCell | undefined): cell is FutureCell =>
  cell !== undefined && (!cell.outcome || hasValue(cell))

/**
 * One wait for many futures, where each would otherwise need a fiber. It gives true once this node has all their
 * values, and false as soon as one is seen to end otherwise, or to be another node's.
 */
export const valuesHere = (
  node: Node,
  fiber: AnyFiber,
  futures: ReadonlyArray<unknown>,
): Effect.Effect<boolean, ClusterError> => {
  const cells = futures.map((it) => (it instanceof FutureHandle && it.node === node ? it.cell : undefined))
  const ended = waitOn<boolean>(fiber, (resume) => {
    if (!cells.every(mayGetValue)) return resume(Effect.succeed(false))
    const open = cells.filter((cell) => !cell.outcome)
    let left = open.length
    if (left === 0) return resume(Effect.succeed(true))
    const cancel = (): void => {
      for (const place of places) place?.leave()
    }
    const giveUp = (): void => {
      cancel()
      resume(Effect.succeed(false))
    }
    const places = open.map((cell) =>
      cell.wait({
        reply: () => (hasValue(cell) ? --left === 0 && resume(Effect.succeed(true)) : giveUp()),
        fail: giveUp,
      }),
    )
    const resources = () => open.filter((cell) => !cell.outcome).map(({ id }) => endOfFuture(node.id, id))
    return { what: WAITS_FOR_FUTURE, resources, cancel }
  })
  return shown(node, ended, WAITS_FOR_FUTURE, node.id)
}
