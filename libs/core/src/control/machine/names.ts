/** The names of actors. A name is held until its actor frees it, or the node that spawned the actor is lost. */

import { quoted } from "../../actors/definition.ts"
import { NameTaken, UnknownActor } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { nearest } from "../../base/nearest.ts"
import type { Spawned } from "../../protocol/actors.ts"
import { deposit, withdraw } from "./deposits.ts"
import type { EventOf } from "./events.ts"
import type { State } from "./state.ts"

const isSame = (one: Spawned, other: Spawned | undefined): boolean => one.owner === other?.owner && one.id === other.id

/** An actor may claim its own name again, as it does when a coordinator has ended before its answer. */
export const claim = (state: State, { request, actor }: EventOf<"claimName">): void => {
  const holder = state.names.get(actor.name!)
  if (holder && !isSame(actor, holder)) {
    const message = `The name ${quoted(actor.name!)} is taken by a "${holder.species.code.name}" that node ${holder.owner} spawned. Stop that one, reach it with Actor.named, or choose another name.`
    return state.emit({ type: "fail", request, error: new NameTaken({ message }) })
  }
  state.names.set(actor.name!, actor)
  const token = state.grantToken()
  deposit(state, actor.owner, { kind: "name", actor, grant: token.grant })
  state.emit({ type: "reply", request, value: token })
}

/** Takes up a name that a predecessor had given to that actor, unless another has had it since. */
export const inherit = (state: State, actor: Spawned): void => {
  if (state.names.has(actor.name!)) withdraw(state, actor.owner, { kind: "name", actor })
  else state.names.set(actor.name!, actor)
}

export const free = (state: State, actor: Spawned): void => {
  if (!isSame(actor, state.names.get(actor.name!))) return
  state.names.delete(actor.name!)
  withdraw(state, actor.owner, { kind: "name", actor })
}

const whyUnknown = ({ names }: State, actor: string, name: string): string => {
  const holder = names.get(name)
  if (holder)
    return `The actor named ${quoted(name)} is a "${holder.species.code.name}", not a "${actor}". Pass that definition to Actor.named.`
  const near = nearest(name, [...names.keys()])
  const cure = near === undefined ? "Spawn it with that `name` first." : `The nearest name is ${quoted(near)}.`
  return `No actor is named ${quoted(name)}. ${cure}`
}

export const find = (state: State, { request, actor, name }: EventOf<"findName">): void => {
  const holder = state.names.get(name)
  if (holder?.species.code.name === actor) state.emit({ type: "reply", request, value: holder })
  else state.emit({ type: "fail", request, error: new UnknownActor({ message: whyUnknown(state, actor, name) }) })
}

export const ownerLost = ({ names }: State, id: WorkerId): void => {
  for (const [name, { owner }] of names) if (owner === id) names.delete(name)
}
