/** Makes an entry on a chosen node, and frees it when the current scope closes. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { ClusterError } from "../../base/Errors.ts"
import type { HandleId, WorkerId } from "../../base/ids.ts"
import type { Target } from "../../cluster/Target.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { Ownership } from "../../kernel/Ownership.ts"
import { ask, tell, waitFor, within } from "../../kernel/requests.ts"
import { RELEASE } from "../../protocol/node.ts"
import type { CallType } from "../../protocol/tasks.ts"
import { Dispatcher } from "./Dispatcher.ts"

/** A closing scope waits this long for an owner that is busy. The entry is freed all the same. */
const RELEASE_PATIENCE_MILLIS = 250

/** A scope's hold on an entry. Where other nodes may have its handle, closing waits until it is freed. */
export class EntryOwnership extends Ownership {
  readonly #node: Node
  readonly #owner: WorkerId
  readonly #id: HandleId

  constructor(node: Node, owner: WorkerId, id: HandleId) {
    super()
    this.#node = node
    this.#owner = owner
    this.#id = id
  }

  protected free(): Effect.Effect<unknown> | void {
    const node = this.#node
    const owner = this.#owner
    if (!this.wasPassed || owner === node.id || node.isClosed || node.get(Dispatcher).isStalled(owner))
      return tell(node, owner, RELEASE, this.#id)
    return within<void>(node, RELEASE_PATIENCE_MILLIS, (done) =>
      ask(node, owner, RELEASE, this.#id, { reply: done, fail: () => done() }),
    )
  }
}

/** A way to make one kind of entry from a serialized value and plain settings. */
export interface Maker<Settings> {
  readonly message: CallType<{ readonly settings: Settings }, number>
  make(node: Node, value: Serialized, settings: Settings): Entry
}

export interface Placed {
  readonly owner: WorkerId
  readonly id: number
  readonly ownership: Ownership
}

export const place = <Settings>(
  node: Node,
  target: Target,
  what: Maker<Settings>,
  value: Serialized,
  settings: Settings,
): Effect.Effect<Placed, ClusterError, Scope.Scope> => {
  const made = waitFor<readonly [WorkerId, number]>((answer) => {
    if (target === node.id) return answer.reply([node.id, node.handles.add(what.make(node, value, settings))])
    const call = node.get(Dispatcher).submit(
      { name: what.message.name, operation: what.message, input: value, detail: { settings }, target },
      {
        reply: (id, worker) => answer.reply([worker, id as number]),
        fail: answer.fail,
        replyAfterCancel: (id, worker) => tell(node, worker, RELEASE, id as number),
      },
    )
    return () => call.cancel()
  })
  return Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(restore(made), ([owner, id]) => {
      const ownership = new EntryOwnership(node, owner, id)
      return Effect.as(ownership.enterScope, { owner, id, ownership })
    }),
  )
}
