/** The names of actors, which the controller keeps. */

import { quoted } from "../actors/definition.ts"
import { NameTaken, UnknownActor } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import { nearest } from "../base/nearest.ts"
import type { Component, MessageHandler } from "../kernel/Feature.ts"
import { serve } from "../kernel/requests.ts"
import { ACTOR_CLAIM_NAME, ACTOR_FIND_NAME, ACTOR_FREE_NAME, type Spawned } from "../protocol/actors.ts"
import { FencingTokens } from "./FencingTokens.ts"

class Names implements Component {
  readonly actors = new Map<string, Spawned>()

  peerLost(peer: WorkerId): void {
    for (const [name, { owner }] of this.actors) if (owner === peer) this.actors.delete(name)
  }
}

const claimName = serve(ACTOR_CLAIM_NAME, (node, actor, answer) => {
  const { actors } = node.get(Names)
  const holder = actors.get(actor.name!)
  if (holder) {
    const message = `The name ${quoted(actor.name!)} is taken by a "${holder.species.code.name}" that node ${holder.owner} spawned. Stop that one, reach it with Actor.named, or choose another name.`
    throw new NameTaken({ message })
  }
  actors.set(actor.name!, actor)
  answer.reply(node.get(FencingTokens).grant())
})

const freeName = serve(ACTOR_FREE_NAME, (node, { name, owner, id }, answer) => {
  const { actors } = node.get(Names)
  const holder = actors.get(name!)
  if (holder?.owner === owner && holder.id === id) actors.delete(name!)
  answer.reply()
})

const findName = serve(ACTOR_FIND_NAME, (node, { actor, name }, answer) => {
  const { actors } = node.get(Names)
  const holder = actors.get(name)
  if (holder?.species.code.name === actor) return answer.reply(holder)
  if (holder) {
    const message = `The actor named ${quoted(name)} is a "${holder.species.code.name}", not a "${actor}". Pass that definition to Actor.named.`
    throw new UnknownActor({ message })
  }
  const near = nearest(name, [...actors.keys()])
  const cure = near === undefined ? "Spawn it with that `name` first." : `The nearest name is ${quoted(near)}.`
  throw new UnknownActor({ message: `No actor is named ${quoted(name)}. ${cure}` })
})

export const nameHandlers: ReadonlyArray<MessageHandler> = [claimName, freeName, findName]
