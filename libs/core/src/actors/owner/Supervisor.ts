import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { millisOf, wholeNumber } from "../../base/arguments.ts"
import { InvalidValue } from "../../base/Errors.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { waitFor } from "../../kernel/requests.ts"
import { ActorOwner, type ExitReason } from "./ActorOwner.ts"

const STRATEGIES = ["one-for-one", "one-for-all", "rest-for-one"] as const

/** Who restarts when one fails: that one, all, or that one and those spawned after it. */
export type Strategy = (typeof STRATEGIES)[number]

/** A budget of restarts. One failure more than `max` in any `within` ends it. */
export interface Restart {
  readonly max: number
  readonly within: Duration.Input
  /** The pause before a restart, which doubles with each that is in the budget. Default: 10 ms. */
  readonly backoff?: Duration.Input | undefined
  /** Default: 5 s. */
  readonly maxBackoff?: Duration.Input | undefined
}

const DEFAULT_BACKOFF_MILLIS = 10
const DEFAULT_MAX_BACKOFF_MILLIS = 5000

/** How long a healthy actor may go on with its message when a sibling's failure ends its incarnation. */
const SIBLING_GRACE_MILLIS = 5000

/** The supervisor under which the current fiber spawns actors, if any. */
export const CurrentSupervisor = Context.Reference<Supervisor | undefined>("tutti/Supervisor", {
  defaultValue: () => undefined,
})

type Child = ActorOwner | Supervisor

const step = (start: (done: () => void) => void): Effect.Effect<void> =>
  waitFor<void, never>((answer) => void start(() => answer.reply()))

const ownersOf = (child: Child): Array<ActorOwner> =>
  child instanceof ActorOwner ? [child] : [...child.children].flatMap(ownersOf)

/** Restarts its children within a budget, and past that fails as a child of its own parent. */
export class Supervisor {
  /** In the order in which they started. */
  readonly children = new Set<Child>()
  readonly #node: Node
  readonly #parent: Supervisor | undefined
  readonly #strategy: Strategy
  readonly #max: number
  readonly #withinMillis: number
  readonly #backoffMillis: number
  readonly #maxBackoffMillis: number
  #restartedAt: Array<number> = []

  /** Throws for a wrong option. */
  constructor(node: Node, parent: Supervisor | undefined, strategy: Strategy, restart: Restart) {
    if (!STRATEGIES.includes(strategy))
      throw new InvalidValue({
        message: `\`strategy\` must be one of ${STRATEGIES.join(", ")}, not ${String(strategy)}.`,
      })
    if (typeof restart !== "object" || restart === null)
      throw new InvalidValue({
        message: `\`restart\` must be like { max: 3, within: "1 minute" }, not ${String(restart)}.`,
      })
    this.#node = node
    this.#parent = parent
    this.#strategy = strategy
    this.#max = restart.max === Infinity ? Infinity : wholeNumber("`restart.max`", restart.max, 0)
    this.#withinMillis = millisOf("`restart.within`", restart.within)
    this.#backoffMillis = millisOf("`restart.backoff`", restart.backoff ?? DEFAULT_BACKOFF_MILLIS)
    this.#maxBackoffMillis = millisOf(
      "`restart.maxBackoff`",
      restart.maxBackoff ?? Math.max(DEFAULT_MAX_BACKOFF_MILLIS, this.#backoffMillis),
    )
  }

  /** A supervisor is its parent's child for as long as it has children itself. */
  add(child: Child): void {
    this.children.add(child)
    this.#parent?.add(this)
  }

  remove(child: Child): void {
    this.children.delete(child)
    if (this.children.size === 0) this.#parent?.remove(this)
  }

  /** `culprit` is the actor that failed: the child, or one beneath it. */
  failed(child: Child, culprit: ActorOwner, exit: ExitReason): void {
    const now = this.#node.now()
    this.#restartedAt = this.#restartedAt.filter((at) => now - at < this.#withinMillis)
    const earlier = this.#restartedAt.length
    if (earlier >= this.#max)
      return this.#parent ? this.#parent.failed(this, culprit, exit) : this.#giveUp(culprit, exit)
    this.#restartedAt.push(now)
    const all = [...this.children]
    const affected = { "one-for-one": [child], "one-for-all": all, "rest-for-one": all.slice(all.indexOf(child)) }[
      this.#strategy
    ]
    for (const it of affected) if (it instanceof Supervisor) it.#renew()
    const what = exit.reason === "lost" ? "was lost with its worker" : "crashed"
    this.#node.warn(`The actor "${culprit.label}" ${what}, and is being restarted: ${report(exit.cause)}`)
    this.#restart(
      affected.flatMap(ownersOf),
      Math.min(this.#backoffMillis * 2 ** Math.min(earlier, 32), this.#maxBackoffMillis),
    )
  }

  #renew(): void {
    this.#restartedAt = []
    for (const child of this.children) if (child instanceof Supervisor) child.#renew()
  }

  /** Stops them last to first, and starts them first to last. A later restart takes over those that it needs. */
  #restart(owners: ReadonlyArray<ActorOwner>, pauseMillis: number): void {
    const restart = {}
    for (const owner of owners) owner.pendingRestart = restart
    const each = (order: ReadonlyArray<ActorOwner>, act: (owner: ActorOwner, done: () => void) => void) =>
      Effect.forEach(order, (owner) => step((done) => (owner.pendingRestart === restart ? act(owner, done) : done())))
    this.#node.fork(
      Effect.all([
        each(owners.toReversed(), (owner, done) => owner.halt("after-message", SIBLING_GRACE_MILLIS, done)),
        step((done) => this.#node.after(pauseMillis, done)),
        each(owners, (owner, done) => {
          owner.restarts++
          owner.launch(done)
        }),
      ]),
    )
  }

  #giveUp(culprit: ActorOwner, exit: ExitReason): void {
    const owners = ownersOf(this)
    for (const owner of owners) owner.pendingRestart = this
    this.#node.warn(
      `The actor "${culprit.label}" has used up its ${this.#max} restart(s) in ${this.#withinMillis / 1000} s, so ${owners.map(({ label }) => `"${label}"`).join(", ")} stopped for good: ${report(exit.cause)}`,
    )
    const stop = (owner: ActorOwner) =>
      step((done) => {
        owner.stop("after-message", SIBLING_GRACE_MILLIS, { ...exit, wasHeard: true })
        owner.whenOver(done)
      })
    this.#node.fork(Effect.forEach(owners.toReversed(), stop))
  }
}
