/** What a worker does for actors. */

import type { Reference } from "../../code/Work.ts"
import type { Node } from "../../node/Node.ts"
import { procedure, type Service } from "../../node/procedure.ts"
import type { Rank } from "../../state/Rank.ts"
import { expect } from "../../wire/Decoder.ts"
import type { Pending } from "../../wire/Link.ts"
import type { ActorDefinition } from "../definition.ts"
import { ASK, type Envelope, type Halt, type LifeEnd, PUT_AWAY, type RunOrder, TELL } from "../protocol.ts"
import { probe, probeSoon } from "./cycles.ts"
import { DECLINED } from "./Instance.ts"
import { Letter, type Slot } from "./Mailbox.ts"
import { Shard } from "./Shard.ts"
import { SpawnedInstance } from "./SpawnedInstance.ts"
import { watchTimers } from "./Timer.ts"

/** Calls back later in any case, so that a request which a node makes of itself runs no user code inside its caller. */
const withDefinition = (
  node: Node,
  code: Reference,
  answer: Pending<never>,
  use: (it: ActorDefinition) => void,
): void =>
  void Promise.resolve()
    .then(() => node.library.find(code))
    .then(
      (definition) =>
        node.executor.isRetiring || node.isClosed ? answer.fail(DECLINED) : use(definition as ActorDefinition),
      (error) => answer.fail(error),
    )

/** Lasts as long as the life that it starts. Cancelling it, as the loss of the keeper's node does, ends that life. */
export const runActor = procedure<RunOrder, LifeEnd>("actor.run", (node, order, answer) => {
  let instance: SpawnedInstance | undefined
  let isCancelled = false
  withDefinition(node, order.actor.species.code, answer, (definition) => {
    if (isCancelled) return
    instance = new SpawnedInstance(node, definition, order, answer)
    instance.begin()
  })
  return () => {
    isCancelled = true
    instance?.release()
  }
})

export const haltActor = procedure<readonly [id: number, when: Halt]>("actor.halt", (node, [id, when], answer) => {
  node.handles.find(SpawnedInstance, id)?.halt(when, { reason: "stopped" })
  answer.reply()
})

export const openShard = procedure<Reference & { readonly rank?: Rank }, { id: number; mailbox: number }>(
  "actor.open-shard",
  (node, code, answer) =>
    withDefinition(node, code, answer, (definition) =>
      answer.reply({ id: new Shard(node, definition, code.rank).id, mailbox: definition.mailbox }),
    ),
)

/** Answers when none of its entities is left. */
export const closeShard = procedure<number>("actor.close-shard", (node, id, answer) => {
  const shard = node.handles.find(Shard, id)
  if (shard) shard.move(() => answer.reply())
  else answer.reply()
})

const delivery = (name: string, isTell: boolean): Service => ({
  name,
  handler: (node, [handler]) => {
    expect(typeof handler === "string" || (handler === PUT_AWAY && !isTell), "the name of a handler")
    const slot: Slot = { handler, isTell, isBrief: false }
    return (request, target, input, detail) => {
      const envelope = (detail ?? undefined) as Envelope | undefined
      const id = target as number
      const shard = envelope?.key === undefined ? undefined : node.handles.find(Shard, id)
      const instance = shard && !shard.isShut ? shard.entity(envelope!.key!) : node.handles.find(SpawnedInstance, id)
      if (!instance) return request.fail(DECLINED)
      const letter = new Letter(slot, request, id, input, envelope)
      instance.receive(letter)
      if (letter.waiter) probeSoon(instance)
    }
  },
})

export const hostingServices: ReadonlyArray<Service> = [
  runActor,
  haltActor,
  openShard,
  closeShard,
  probe,
  watchTimers,
  delivery(ASK, false),
  delivery(TELL, true),
]
