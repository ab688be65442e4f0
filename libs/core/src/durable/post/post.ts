/** How a `Post` reaches an actor's inbox: by the outbox of its plain messages, and again if the worker is lost. */

import * as Effect from "effect/Effect"
import { ActorClient } from "../../actors/caller/ActorClient.ts"
import { type ActorHandle, EntityHandle, SpawnedHandle } from "../../actors/caller/ActorHandle.ts"
import type { Method } from "../../actors/caller/ActorStub.ts"
import { Message } from "../../actors/caller/Message.ts"
import type { ActorDefinition } from "../../actors/definition.ts"
import type { Identity } from "../../actors/Self.ts"
import { type ClusterError, StoreFailed, WorkerLost } from "../../base/Errors.ts"
import { Fenced } from "../../base/endings.ts"
import { CONTROLLER } from "../../base/ids.ts"
import { definitionOf } from "../../cluster/definitions.ts"
import { serialize } from "../../codec/codec.ts"
import { keep } from "../../codec/Payload.ts"
import type { Node } from "../../kernel/Node.ts"
import { request, within } from "../../kernel/requests.ts"
import { attempt, failWith } from "../../kernel/service.ts"
import { waitOn } from "../../kernel/Waits.ts"
import { ACTOR_FIND_NAME } from "../../protocol/actors.ts"
import { ACTOR_POST, JOBS, type Post } from "../../protocol/durable.ts"
import { Origin, Resumption } from "../../tasks/caller/calling.ts"
import { patienceAfter } from "../stored/patience.ts"

/** More than the losses after which a message that kills its workers becomes a dead letter. */
const MAX_TRIES = 30

/** A sender waits for this, so it pauses no longer. */
const MAX_PAUSE_MILLIS = 500

/** Names of handlers come from code, unless a program makes them from its input. Then the cache begins again. */
const MAX_CACHED_METHODS = 1024

const methods = new Map<string, Method>()

const methodFor = (actor: string, what: string): Method => {
  const name = `${actor}.${what}`
  if (!methods.has(name)) {
    if (methods.size >= MAX_CACHED_METHODS) methods.clear()
    const ask = { ...ACTOR_POST, constants: [what] }
    const told = { name, schemas: {} }
    methods.set(name, { ...told, told, ask, tell: ask, isKnown: true, isPrompt: true })
  }
  return methods.get(name)!
}

/** `isSuspect` says that the actor's last worker may have died of what it was handling. */
export const post = (
  node: Node,
  handle: ActorHandle,
  body: Post,
  isSuspect = false,
): Effect.Effect<unknown, ClusterError | StoreFailed> => {
  const method = methodFor(handle.identity!.actor, body.type === "send" ? body.message.handler : `(${body.type})`)
  const once = (isSuspect: boolean) =>
    Effect.withFiber((fiber) =>
      waitOn<unknown>(fiber, (resume) => {
        try {
          const origin = new Origin(fiber)
          const outbox = node.get(ActorClient).outboxTo(handle)
          const input = keep(serialize([body, isSuspect], "message", node.limits))
          const message = new Message(outbox, method, false, input, origin.describe(handle.headers, true))
          message.context = origin.context
          message.answer = new Resumption(method, origin, resume)
          outbox.enqueue(message)
          return message
        } catch (thrown) {
          return resume(failWith(thrown))
        }
      }),
    )
  const tried = (tries: number, isSuspect: boolean): Effect.Effect<unknown, ClusterError | StoreFailed> =>
    Effect.catch(once(isSuspect), (error: ClusterError | Fenced) => {
      const isLost = error instanceof WorkerLost
      if ((isLost || error instanceof Fenced) && tries < MAX_TRIES && !node.isClosed) {
        const pause = within(node, Math.min(patienceAfter(tries), MAX_PAUSE_MILLIS), () => {})
        return Effect.andThen(tries === 1 ? Effect.void : pause, () => tried(tries + 1, isSuspect || isLost))
      }
      return Effect.fail(error instanceof Fenced ? new StoreFailed({ message: error.message }) : error)
    })
  return tried(1, isSuspect)
}

export const entityHandle = (actor: string, key: string): EntityHandle => {
  const definition = actor === JOBS ? undefined : (definitionOf("actor", actor) as ActorDefinition | undefined)
  return new EntityHandle(definition ?? { code: { kind: "actor", name: actor } }, key)
}

/** A reference to an actor that is known only as the store knows it. A named one must be running. */
export const handleOf = (node: Node, { actor, kind, key }: Identity): Effect.Effect<ActorHandle, ClusterError> =>
  kind === "entity"
    ? attempt(() => entityHandle(actor, key))
    : Effect.map(request(node, CONTROLLER, ACTOR_FIND_NAME, { actor, name: key }), (it) => new SpawnedHandle(node, it))
