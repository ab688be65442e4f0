/** What a worker does for actors. */

import { InvalidValue } from "../../base/Errors.ts"
import { demandOf } from "../../base/Resources.ts"
import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { serve, serveFrames } from "../../kernel/requests.ts"
import {
  ACTOR_ASK,
  ACTOR_CLOSE_SHARD,
  ACTOR_HALT,
  ACTOR_OPEN_SHARD,
  ACTOR_RUN,
  ACTOR_TELL,
  type Headers,
  type IncarnationEnd,
  type RunOrder,
} from "../../protocol/actors.ts"
import type { Reference } from "../../protocol/tasks.ts"
import { Holdings } from "../../resources/Holdings.ts"
import type { Pending, Request } from "../../rpc/RpcSession.ts"
import { Executor } from "../../tasks/worker/Executor.ts"
import type { ActorDefinition } from "../definition.ts"
import { probe, probeSoon } from "./cycles.ts"
import { DECLINED, type Instance } from "./Instance.ts"
import { Envelope, type HandlerBinding } from "./Mailbox.ts"
import { Residents } from "./Residents.ts"
import { Shard, shardKey } from "./Shard.ts"
import { SpawnedInstance } from "./SpawnedInstance.ts"

/** Calls back later in any case, so that a request which a node makes of itself runs no user code inside its caller. */
const withDefinition = (
  node: Node,
  code: Reference,
  answer: Pending<never>,
  use: (it: ActorDefinition) => void,
): void =>
  void Promise.resolve()
    .then(() => node.get(CodeRegistry).find(code))
    .then(
      (definition) =>
        node.get(Executor).isRetiring || node.isClosed ? answer.fail(DECLINED) : use(definition as ActorDefinition),
      (error) => answer.fail(error),
    )

/** A request to run an actor. It lasts as long as the actor does, and so lets go of the order. */
class Start {
  readonly #node: Node
  readonly #answer: Pending<IncarnationEnd>
  #order: RunOrder | undefined
  #instance: SpawnedInstance | undefined

  constructor(node: Node, order: RunOrder, answer: Pending<IncarnationEnd>) {
    this.#node = node
    this.#order = order
    this.#answer = answer
  }

  begin(definition: ActorDefinition): void {
    if (!this.#order) return
    const { grant, actor } = this.#order
    if (grant && !this.#node.get(Holdings).begin(grant, actor.owner)) return this.#answer.fail(DECLINED)
    this.#instance = new SpawnedInstance(this.#node, definition, this.#order, this.#answer)
    this.#order = undefined
    this.#instance.begin()
  }

  cancel(): void {
    this.#order = undefined
    this.#instance?.release()
  }
}

const runActor = serve(ACTOR_RUN, (node, order, answer) => {
  const start = new Start(node, order, answer)
  withDefinition(node, order.actor.species.code, answer, (definition) => start.begin(definition))
  return start.cancel.bind(start)
})

const haltActor = serve(ACTOR_HALT, (node, [id, when, isRestart], answer) => {
  node.handles.find(SpawnedInstance, id)?.halt(when, { reason: "stopped", isRestart })
  answer.reply()
})

const noEntity = (actor: string): InvalidValue =>
  new InvalidValue({
    message: `"${actor}" has \`resources\`, which an entity cannot hold. Spawn it, or have its handlers call a task that has them.`,
  })

/** A new coordinator asks again for each shard that this worker may have. One that is leaving must be gone first. */
const openShard = serve(ACTOR_OPEN_SHARD, (node, code, answer) => {
  const key = code.shard === undefined ? undefined : shardKey(code.name, code.shard)
  const reply = ({ id, definition }: Shard) => answer.reply({ id, mailbox: definition.mailbox })
  let isWanted = true
  const open = (): void =>
    withDefinition(node, code, answer, (definition) => {
      if (demandOf(code.name, definition.resources)) answer.fail(noEntity(code.name))
      else if (isWanted) reply(new Shard(node, definition, code.rank, code.shard))
    })
  const present = key === undefined ? undefined : node.get(Residents).shards.get(key)
  const shard = present === undefined ? undefined : node.handles.find(Shard, present)
  if (!shard) open()
  else if (shard.isLeaving) shard.move(open)
  else reply(shard)
  return () => (isWanted = false)
})

const closeShard = serve(ACTOR_CLOSE_SHARD, (node, id, answer) => {
  const shard = node.handles.find(Shard, id)
  if (shard) shard.move(() => answer.reply())
  else answer.reply()
})

/** The actor that a message is for, unless it has left this worker. */
export const instanceAt = (node: Node, id: number, key: string | undefined): Instance | undefined => {
  const shard = key === undefined ? undefined : node.handles.find(Shard, id)
  return shard && !shard.isShut ? shard.entity(key!) : node.handles.find(SpawnedInstance, id)
}

const delivery =
  (node: Node, binding: HandlerBinding) =>
  (request: Request, id: number, input: Serialized, headers: Headers | undefined): void => {
    const instance = instanceAt(node, id, headers?.key)
    if (!instance) return request.fail(DECLINED)
    const envelope = new Envelope(binding, request, id, input, headers)
    instance.receive(envelope)
    if (envelope.waiter) probeSoon(instance)
  }

export const actorWorkerHandlers: ReadonlyArray<MessageHandler> = [
  runActor,
  haltActor,
  openShard,
  closeShard,
  probe,
  serveFrames(ACTOR_ASK, (node, [handler]) => delivery(node, { handler, isTell: false, lastMillis: Infinity })),
  serveFrames(ACTOR_TELL, (node, [handler]) => delivery(node, { handler, isTell: true, lastMillis: Infinity })),
]
