import * as Effect from "effect/Effect"
import type { Node } from "../../kernel/Node.ts"
import { Ownership } from "../../kernel/Ownership.ts"
import { waitFor } from "../../kernel/requests.ts"
import { ActorOwner, type ExitReason, type Plan } from "../owner/ActorOwner.ts"
import { Tombstones } from "../owner/handlers.ts"
import type { Supervisor } from "../owner/Supervisor.ts"
import { ActorClient } from "./ActorClient.ts"
import { SpawnedHandle } from "./ActorHandle.ts"

/** A scope that closes gives its actor this long for the messages that it has. `Actor.stop` can give it longer. */
const CLOSING_GRACE_MILLIS = 2000

/**
 * A scope's hold on an actor. A scope stops its actors last to first, and waits for each, since one may pass its last
 * messages on to another. It does not wait where there can be nothing to wait for, so those stops leave in one batch.
 */
export class ActorOwnership extends Ownership {
  readonly actorOwner: ActorOwner
  readonly #node: Node
  readonly #supervisor: Supervisor | undefined
  /** Present once it has started. */
  #key: string | undefined

  constructor(node: Node, plan: Omit<Plan, "keeper" | "supervisor">, supervisor: Supervisor | undefined) {
    super()
    this.actorOwner = new ActorOwner(node, { supervisor, keeper: this, ...plan })
    this.#node = node
    this.#supervisor = supervisor
  }

  /** Gives the actor's first reference. */
  started(): SpawnedHandle {
    const handle = new SpawnedHandle(this.#node, this.actorOwner.actor)
    handle.ownership = this
    this.#key = handle.key
    return handle
  }

  /** The actor has stopped for good. */
  over(exit: ExitReason): void {
    this.#supervisor?.remove(this.actorOwner)
    if (this.isReleased) return
    this.#node.get(Tombstones).add(this.actorOwner, exit)
    this.#node.fork(this.release)
  }

  protected free(): Effect.Effect<unknown> | void {
    const key = this.#key
    if (key === undefined) return this.#stop(0)
    const client = this.#node.get(ActorClient)
    if (this.#isPrivate && client.isIdle(key)) return this.#forget()
    return Effect.andThen(client.landed(key, CLOSING_GRACE_MILLIS), this.#stop(CLOSING_GRACE_MILLIS))
  }

  /** Whether the actor does nothing but handle what this node sends it. */
  get #isPrivate(): boolean {
    const { isPlain, actor } = this.actorOwner
    return isPlain && !this.wasPassed && actor.name === undefined
  }

  #stop(graceMillis: number): Effect.Effect<void> {
    return waitFor<void, never>((answer) => {
      this.actorOwner.stop("after-mailbox", graceMillis)
      this.actorOwner.whenOver(() => {
        this.#forget()
        answer.reply()
      })
    })
  }

  #forget(): void {
    this.#node.handles.release(this.actorOwner.actor.id)
  }
}
