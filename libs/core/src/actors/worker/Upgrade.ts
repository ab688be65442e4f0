/**
 * In a replicated cluster, a message may need a handler that only newer code has, or a state that only newer code can
 * read. That message stays first in the mailbox while the coordinator is asked. If there is newer code, the shard moves to
 * it, and so declines the message, which its sender sends again. Otherwise the message is refused.
 */

import { InvalidValue } from "../../base/Errors.ts"
import { CONTROLLER } from "../../base/ids.ts"
import { ask } from "../../kernel/requests.ts"
import { ACTOR_UPGRADE, type UpgradeVerdict } from "../../protocol/actors.ts"
import { LaterVersion } from "../LaterVersion.ts"
import type { Instance } from "./Instance.ts"
import type { Envelope } from "./Mailbox.ts"
import { Residents } from "./Residents.ts"

/** The handlers that keep a shard from leaving may be waiting for what is behind such a message. */
const BLOCKING_MILLIS = 3000

/** The newest code lacks the handler too. */
export class NoHandler extends InvalidValue {
  readonly #isInOverlap: boolean

  constructor({ message }: Error, isInOverlap: boolean) {
    super({ message })
    this.#isInOverlap = isInOverlap
  }

  /** Whether some replica has other code, which may have it. */
  get isInOverlap(): boolean {
    return this.#isInOverlap
  }
}

/** What an upgrade needs of its shard. */
interface Movable extends Pick<Instance, "node" | "definition"> {
  readonly isLeaving: boolean
  move(done: () => void): void
}

/** One shard's way to newer code. */
export class Upgrade {
  readonly #shard: Movable
  readonly #index: number
  /** The messages that are held, with the time since when. */
  readonly #held = new WeakMap<Envelope, number>()
  /** The messages whose start has met a `LaterVersion`, with the error. */
  readonly #unstarted = new WeakMap<Envelope, Error>()

  constructor(shard: Movable, index: number) {
    this.#shard = shard
    this.#index = index
  }

  /** Whether newer code may get past the error of the start that this message caused. If so, the message is held. */
  keeps(envelope: Envelope, error: Error): boolean {
    if (error.cause instanceof LaterVersion) this.#unstarted.set(envelope, error)
    return this.#unstarted.has(envelope)
  }

  /** Whether the entity must not begin its next message yet. */
  holds(entity: Instance): boolean {
    const envelope = entity.mailbox.first()
    if (!envelope || entity.isBusy) return false
    const startError = this.#unstarted.get(envelope)
    if (!startError && !entity.lacksHandler(envelope)) return false
    const { node } = entity
    const refuse = (isInOverlap: boolean): void => {
      if (envelope.place?.list && startError) {
        entity.refuse(envelope, startError)
        entity.tenancyRests()
      } else if (envelope.place?.list && entity.lacksHandler(envelope))
        entity.refuse(envelope, new NoHandler(entity.incarnation!.noHandler(envelope.binding.handler!), isInOverlap))
      this.#held.delete(envelope)
      node.get(Residents).schedule(entity)
    }
    const since = this.#held.get(envelope)
    if (since === undefined) {
      this.#held.set(envelope, node.now())
      this.#seek((verdict) => refuse(verdict === "overlap"))
    } else if (node.now() - since > BLOCKING_MILLIS && this.#isAwaitedBehind(entity, envelope)) refuse(true)
    return true
  }

  /** Moves the shard if there is newer code, and otherwise calls back. */
  #seek(stays: (verdict: UpgradeVerdict) => void): void {
    const shard = this.#shard
    const reply = (verdict: UpgradeVerdict): void => (verdict === "outdated" ? shard.move(() => {}) : stays(verdict))
    const input = { actor: shard.definition.name, shard: this.#index }
    if (!shard.isLeaving) ask(shard.node, CONTROLLER, ACTOR_UPGRADE, input, { reply, fail: () => stays("overlap") })
  }

  #isAwaitedBehind({ mailbox }: Instance, first: Envelope): boolean {
    return this.#shard.isLeaving && [...mailbox.all()].some((it) => it !== first && it.waiter !== undefined)
  }
}
