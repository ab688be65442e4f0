/** What the node that spawned an actor answers about it. */
import { released } from "../../handles/HandleTable.ts"
import type { Node } from "../../node/Node.ts"
import { procedure, type Service } from "../../node/procedure.ts"
import { sealError } from "../../wire/codec.ts"
import type { Parcel } from "../../wire/Parcel.ts"
import type { Location } from "../protocol.ts"
import { locateShard } from "./Directory.ts"
import { type Fate, Keeper, stoppedError } from "./Keeper.ts"
import { claimName, findName, freeName } from "./names.ts"

/** A scope that spawns actors for ever must not grow with those that have stopped. Older ones count as released. */
const MAX_REMEMBERED_ACTORS = 10_000

/** How the latest actors ended, of those that did before their scope. */
export class Obituaries {
  readonly #fates = new Map<number, { readonly label: string; readonly fate: Fate }>()
  readonly #order: Array<number> = []
  #added = 0

  add({ actor, label }: Keeper, fate: Fate): void {
    const slot = this.#added++ % MAX_REMEMBERED_ACTORS
    this.#fates.delete(this.#order[slot]!)
    this.#order[slot] = actor.id
    this.#fates.set(actor.id, { label, fate })
  }

  find(id: number): { readonly label: string; readonly fate: Fate } | undefined {
    return this.#fates.get(id)
  }
}

const keeperOn = (node: Node, id: number): Keeper | undefined => node.handles.find(Keeper, id)

export const locateActor = procedure<{ id: number; stale: Location | undefined }, Location>(
  "actor.locate",
  (node, { id, stale }, answer) => {
    const keeper = keeperOn(node, id)
    if (keeper) return keeper.locate(stale, answer)
    const obituary = node.part(Obituaries).find(id)
    throw obituary ? stoppedError(obituary.label, obituary.fate) : released(Keeper.noun)
  },
)

/** Answers when it has stopped. */
export const stopActor = procedure<{ id: number; graceMillis: number }>(
  "actor.stop",
  (node, { id, graceMillis }, answer) => {
    const keeper = keeperOn(node, id)
    if (!keeper) return answer.reply()
    keeper.stop("after-mailbox", graceMillis)
    return keeper.whenOver(() => answer.reply())
  },
)

export const monitorActor = procedure<number, { reason: Fate["reason"]; cause: Parcel | undefined }>(
  "actor.monitor",
  (node, id, answer) => {
    const reply = ({ reason, cause }: Fate): void => answer.reply({ reason, cause: cause && sealError(cause) })
    const keeper = keeperOn(node, id)
    return keeper ? keeper.monitor(reply) : reply(node.part(Obituaries).find(id)?.fate ?? { reason: "stopped" })
  },
)

export const keepingServices: ReadonlyArray<Service> = [
  locateActor,
  stopActor,
  monitorActor,
  claimName,
  freeName,
  findName,
  locateShard,
]
