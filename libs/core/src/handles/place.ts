/** Makes an entry on a chosen node, and frees it when the current scope closes. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Target } from "../dispatch/Target.ts"
import type { ClusterError } from "../Errors.ts"
import { routine } from "../execution/routine.ts"
import type { Node } from "../node/Node.ts"
import { ask, procedure, type Service, tell, waitFor, within } from "../node/procedure.ts"
import type { Operation } from "../wire/Link.ts"
import type { Sealed } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import type { HandleId } from "./Handle.ts"
import type { Entry } from "./HandleTable.ts"
import { Ownership } from "./Ownership.ts"

export const releaseEntry = procedure<HandleId>("release", (node, id, answer) => {
  node.handles.release(id)
  answer.reply()
})

/** A closing scope waits this long for an owner that is busy. The entry is freed all the same. */
const RELEASE_PATIENCE_MILLIS = 250

/** Gives an entry to the current scope. Where other nodes may hold its handle, closing waits until it is freed. */
export const own = (node: Node, owner: WorkerId, id: HandleId): Effect.Effect<Ownership, never, Scope.Scope> =>
  Ownership.make(({ wasPassed }) =>
    wasPassed && owner !== node.id && !node.isClosed && !node.dispatcher.isStalled(owner)
      ? within<void>(node, RELEASE_PATIENCE_MILLIS, (done) =>
          ask(node, owner, releaseEntry, id, { reply: done, fail: () => done() }),
        )
      : Effect.sync(() => tell(node, owner, releaseEntry, id)),
  )

/** A way to make one kind of entry from a sealed value and plain settings. */
export interface Maker<Settings> extends Service, Operation {
  make(node: Node, value: Sealed, settings: Settings): Entry
}

export const maker = <Settings>(name: string, make: Maker<Settings>["make"]): Maker<Settings> => ({
  constants: [],
  make,
  ...routine<{ settings: Settings }>(name, (execution, value, { settings }) => {
    const { node } = execution
    execution.reply(node.handles.add(make(node, value, settings), execution.caller))
  }),
})

export interface Placed {
  readonly owner: WorkerId
  readonly id: number
  readonly ownership: Ownership
}

export const place = <Settings>(
  node: Node,
  target: Target,
  what: Maker<Settings>,
  value: Sealed,
  settings: Settings,
): Effect.Effect<Placed, ClusterError, Scope.Scope> => {
  const made = waitFor<readonly [WorkerId, number]>((answer) => {
    if (target === node.id) return answer.reply([node.id, node.handles.add(what.make(node, value, settings))])
    const call = node.dispatcher.submit(
      { name: what.name, operation: what, input: value, detail: { settings }, target },
      {
        reply: (id, worker) => answer.reply([worker, id as number]),
        fail: answer.fail,
        replyAfterCancel: (id, worker) => tell(node, worker, releaseEntry, id as number),
      },
    )
    return () => call.cancel()
  })
  return Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(restore(made), ([owner, id]) =>
      Effect.map(own(node, owner, id), (ownership) => ({ owner, id, ownership })),
    ),
  )
}
