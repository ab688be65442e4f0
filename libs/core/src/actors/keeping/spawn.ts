import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { encodeWith } from "../../code/schemas.ts"
import { startOfActor } from "../../deadlocks/resources.ts"
import { waitForResource } from "../../deadlocks/Waits.ts"
import { routeKey } from "../../dispatch/Route.ts"
import type { Target } from "../../dispatch/Target.ts"
import type { ClusterError } from "../../Errors.ts"
import { CurrentActivity } from "../../execution/Activity.ts"
import { wholeNumber } from "../../execution/call.ts"
import { unsealFailure } from "../../execution/outcome.ts"
import { Ownership } from "../../handles/Ownership.ts"
import type { Node } from "../../node/Node.ts"
import type { Cancel } from "../../node/Platform.ts"
import { request, waitFor } from "../../node/procedure.ts"
import { seal } from "../../wire/codec.ts"
import type { Pending } from "../../wire/Link.ts"
import { store } from "../../wire/Parcel.ts"
import { CONTROLLER } from "../../wire/Port.ts"
import { SpawnedHandle } from "../ActorHandle.ts"
import { type ActorDefinition, textOf } from "../definition.ts"
import { Post } from "../sending/Post.ts"
import { Keeper, stoppedError } from "./Keeper.ts"
import { claimName } from "./names.ts"
import { CurrentSupervisor, type Restart, Supervisor } from "./Supervisor.ts"
import { Obituaries } from "./services.ts"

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
  routeKey({ target })
  const contact = node.part(Post).contactOf(definition)
  const above = fiber.getRef(CurrentSupervisor)
  const supervisor = restart === undefined ? above : new Supervisor(node, above, "one-for-one", restart)
  const plan = {
    species: contact.species,
    target,
    name: name === undefined ? undefined : textOf("An actor's name", name),
    mailbox: mailbox === undefined ? undefined : wholeNumber("`mailbox`", mailbox, 1),
    args: store(seal(encodeWith(definition.args, args, "argument", definition.name), "args", node.limits)),
  }

  const launch = (keeper: Keeper, answer: Pending<void>): Cancel => {
    keeper.launch((outcome) => {
      if ("reason" in outcome)
        return answer.fail(
          outcome.cause ? unsealFailure(definition, keeper.label, outcome.cause) : stoppedError(keeper.label, outcome),
        )
      for (const handler of outcome) contact.method(handler).isKnown = true
      supervisor?.add(keeper)
      answer.reply()
    }, fiber.getRef(CurrentActivity)?.waiter)
    // Closing its scope ends an actor whose start is no longer waited for.
    return () => {}
  }
  const start = (keeper: Keeper) =>
    waitForResource<void>(
      `for the start of "${keeper.label}"`,
      () => startOfActor(node.id, keeper.actor.id),
      (answer) => launch(keeper, answer),
    )

  return Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const keeper: Keeper = new Keeper(node, {
        ...plan,
        onFailure: supervisor && ((fate) => supervisor.failed(keeper, keeper, fate)),
      })
      const handle = new SpawnedHandle(node, keeper.actor)
      let graceMillis = 0
      const ownership = yield* Ownership.make(() =>
        Effect.andThen(
          graceMillis > 0 ? node.part(Post).landed(handle.key, graceMillis) : Effect.void,
          waitFor<void, never>((answer) => {
            keeper.stop("after-mailbox", graceMillis)
            keeper.whenOver(() => {
              node.handles.release(keeper.actor.id)
              answer.reply()
            })
          }),
        ),
      )
      handle.ownership = ownership
      keeper.whenOver((fate) => {
        supervisor?.remove(keeper)
        if (ownership.isReleased) return
        node.part(Obituaries).add(keeper, fate)
        node.fork(ownership.release)
      })
      const claimed =
        name === undefined
          ? Effect.void
          : Effect.map(request(node, CONTROLLER, claimName, keeper.actor), (rank) => {
              keeper.rank = rank
            })
      const exit = yield* Effect.exit(restore(Effect.andThen(claimed, start(keeper))))
      if (Exit.isFailure(exit)) return yield* Effect.andThen(ownership.release, Effect.failCause(exit.cause))
      graceMillis = CLOSING_GRACE_MILLIS
      return handle
    }),
  )
}
