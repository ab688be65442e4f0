import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { wholeNumber } from "../../base/arguments.ts"
import type { Cancel } from "../../base/Cancel.ts"
import type { ClusterError } from "../../base/Errors.ts"
import { CONTROLLER } from "../../base/ids.ts"
import { queueKey } from "../../cluster/placement.ts"
import type { Target } from "../../cluster/Target.ts"
import { serialize } from "../../codec/codec.ts"
import { store } from "../../codec/Payload.ts"
import { encodeWith } from "../../codec/schemas.ts"
import { CurrentActivity } from "../../kernel/Activity.ts"
import type { Node } from "../../kernel/Node.ts"
import { Ownership } from "../../kernel/Ownership.ts"
import { request, waitFor } from "../../kernel/requests.ts"
import { startOfActor } from "../../kernel/resources.ts"
import { waitForResource } from "../../kernel/Waits.ts"
import { ACTOR_CLAIM_NAME } from "../../protocol/actors.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { deserializeFailure } from "../../tasks/results.ts"
import { type ActorDefinition, textOf } from "../definition.ts"
import { ActorOwner, stoppedError } from "../owner/ActorOwner.ts"
import { Tombstones } from "../owner/handlers.ts"
import { CurrentSupervisor, type Restart, Supervisor } from "../owner/Supervisor.ts"
import { ActorClient } from "./ActorClient.ts"
import { SpawnedHandle } from "./ActorHandle.ts"

/** A scope that closes gives its actor this long for the messages that it has. `Actor.stop` can give it longer. */
const CLOSING_GRACE_MILLIS = 2000

export interface SpawnOptions {
  /** Default: `"any"`. After that worker is lost or has retired, an actor that was meant for one goes to any. */
  readonly on?: Target | undefined
  /** Unique in the cluster, until the actor stops. */
  readonly name?: string | undefined
  /** Default: a crash stops the actor. */
  readonly restart?: Restart | undefined
  /** Messages that may wait for it before senders must. Default: the definition's. */
  readonly mailbox?: number | undefined
}

/** Throws for a wrong option. */
export const spawn = (
  node: Node,
  fiber: Fiber.Fiber<unknown, unknown>,
  definition: ActorDefinition,
  args: unknown,
  { on: target = "any", name, restart, mailbox }: SpawnOptions,
): Effect.Effect<SpawnedHandle, ClusterError, Scope.Scope> => {
  queueKey({ target })
  const stub = node.get(ActorClient).stubOf(definition)
  const above = fiber.getRef(CurrentSupervisor)
  const supervisor = restart === undefined ? above : new Supervisor(node, above, "one-for-one", restart)
  const plan = {
    type: stub.type,
    target,
    name: name === undefined ? undefined : textOf("An actor's name", name),
    mailbox: mailbox === undefined ? undefined : wholeNumber("`mailbox`", mailbox, 1),
    args: store(serialize(encodeWith(definition.args, args, "argument", definition.name), "args", node.limits)),
  }

  const launch = (owner: ActorOwner, answer: Pending<void>): Cancel => {
    owner.launch((outcome) => {
      if ("reason" in outcome)
        return answer.fail(
          outcome.cause
            ? deserializeFailure(definition, owner.label, outcome.cause)
            : stoppedError(owner.label, outcome),
        )
      for (const handler of outcome) stub.method(handler).isKnown = true
      supervisor?.add(owner)
      answer.reply()
    }, fiber.getRef(CurrentActivity)?.waiter)
    // Closing its scope ends an actor whose start is no longer waited for.
    return () => {}
  }
  const start = (owner: ActorOwner) =>
    waitForResource<void>(
      `for the start of "${owner.label}"`,
      () => startOfActor(node.id, owner.actor.id),
      (answer) => launch(owner, answer),
    )

  return Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const owner: ActorOwner = new ActorOwner(node, {
        ...plan,
        onFailure: supervisor && ((exit) => supervisor.failed(owner, owner, exit)),
      })
      const handle = new SpawnedHandle(node, owner.actor)
      let graceMillis = 0
      const ownership = yield* Ownership.make(() =>
        Effect.andThen(
          graceMillis > 0 ? node.get(ActorClient).landed(handle.key, graceMillis) : Effect.void,
          waitFor<void, never>((answer) => {
            owner.stop("after-mailbox", graceMillis)
            owner.whenOver(() => {
              node.handles.release(owner.actor.id)
              answer.reply()
            })
          }),
        ),
      )
      handle.ownership = ownership
      owner.whenOver((exit) => {
        supervisor?.remove(owner)
        if (ownership.isReleased) return
        node.get(Tombstones).add(owner, exit)
        node.fork(ownership.release)
      })
      const claimed =
        name === undefined
          ? Effect.void
          : Effect.map(request(node, CONTROLLER, ACTOR_CLAIM_NAME, owner.actor), (token) => {
              owner.fencingToken = token
            })
      const exit = yield* Effect.exit(restore(Effect.andThen(claimed, start(owner))))
      if (Exit.isFailure(exit)) return yield* Effect.andThen(ownership.release, Effect.failCause(exit.cause))
      graceMillis = CLOSING_GRACE_MILLIS
      return handle
    }),
  )
}
