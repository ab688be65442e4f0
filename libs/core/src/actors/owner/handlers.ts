/** What the node that spawned an actor answers about it. */

import { serializeError } from "../../codec/codec.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { serve } from "../../kernel/requests.ts"
import { ACTOR_LOCATE, ACTOR_MONITOR, ACTOR_STOP } from "../../protocol/actors.ts"
import { ActorOwner, type ExitReason, stoppedError } from "./ActorOwner.ts"

/** A scope that spawns actors for ever must not grow with those that have stopped. Older ones count as released. */
const MAX_REMEMBERED_ACTORS = 10_000

/** How the latest actors ended, of those that stopped before their scope closed. */
export class Tombstones {
  readonly #exits = new Map<number, { readonly label: string; readonly exit: ExitReason }>()
  readonly #order: Array<number> = []
  #added = 0

  add({ actor, label }: ActorOwner, exit: ExitReason): void {
    const slot = this.#added++ % MAX_REMEMBERED_ACTORS
    this.#exits.delete(this.#order[slot]!)
    this.#order[slot] = actor.id
    this.#exits.set(actor.id, { label, exit })
  }

  find(id: number): { readonly label: string; readonly exit: ExitReason } | undefined {
    return this.#exits.get(id)
  }
}

const ownerOn = (node: Node, id: number): ActorOwner | undefined => node.handles.find(ActorOwner, id)

const locateActor = serve(ACTOR_LOCATE, (node, { id, stale }, answer) => {
  const owner = ownerOn(node, id)
  if (owner) return owner.locate(stale, answer)
  const tombstone = node.get(Tombstones).find(id)
  throw tombstone ? stoppedError(tombstone.label, tombstone.exit) : released(ActorOwner.noun)
})

const stopActor = serve(ACTOR_STOP, (node, { id, graceMillis }, answer) => {
  const owner = ownerOn(node, id)
  if (!owner) return answer.reply()
  owner.stop("after-mailbox", graceMillis)
  return owner.whenOver(() => answer.reply())
})

const monitorActor = serve(ACTOR_MONITOR, (node, id, answer) => {
  const reply = ({ reason, cause }: ExitReason): void => answer.reply({ reason, cause: cause && serializeError(cause) })
  const owner = ownerOn(node, id)
  return owner ? owner.monitor(reply) : reply(node.get(Tombstones).find(id)?.exit ?? { reason: "stopped" })
})

export const actorOwnerHandlers: ReadonlyArray<MessageHandler> = [locateActor, stopActor, monitorActor]
