import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { InvalidValue } from "../../Errors.ts"
import { millisOf, wholeNumber } from "../../execution/call.ts"
import { report } from "../../execution/outcome.ts"
import type { Node } from "../../node/Node.ts"
import { waitFor } from "../../node/procedure.ts"
import { type Fate, Keeper } from "./Keeper.ts"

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

/** How long a healthy actor may go on with its message when a sibling's failure ends its life. */
const SIBLING_GRACE_MILLIS = 5000

/** The supervisor under which the current fiber spawns actors, if any. */
export const CurrentSupervisor = Context.Reference<Supervisor | undefined>("tutti/Supervisor", {
  defaultValue: () => undefined,
})

type Child = Keeper | Supervisor

const step = (start: (done: () => void) => void): Effect.Effect<void> =>
  waitFor<void, never>((answer) => void start(() => answer.reply()))

const keepersOf = (child: Child): Array<Keeper> =>
  child instanceof Keeper ? [child] : [...child.children].flatMap(keepersOf)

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
  failed(child: Child, culprit: Keeper, fate: Fate): void {
    const now = this.#node.now()
    this.#restartedAt = this.#restartedAt.filter((at) => now - at < this.#withinMillis)
    const earlier = this.#restartedAt.length
    if (earlier >= this.#max)
      return this.#parent ? this.#parent.failed(this, culprit, fate) : this.#giveUp(culprit, fate)
    this.#restartedAt.push(now)
    const all = [...this.children]
    const affected = { "one-for-one": [child], "one-for-all": all, "rest-for-one": all.slice(all.indexOf(child)) }[
      this.#strategy
    ]
    for (const it of affected) if (it instanceof Supervisor) it.#renew()
    const what = fate.reason === "lost" ? "was lost with its worker" : "crashed"
    this.#node.warn(`The actor "${culprit.label}" ${what}, and is being restarted: ${report(fate.cause)}`)
    this.#restart(
      affected.flatMap(keepersOf),
      Math.min(this.#backoffMillis * 2 ** Math.min(earlier, 32), this.#maxBackoffMillis),
    )
  }

  #renew(): void {
    this.#restartedAt = []
    for (const child of this.children) if (child instanceof Supervisor) child.#renew()
  }

  /** Stops them last to first, and starts them first to last. A later restart takes over those that it needs. */
  #restart(keepers: ReadonlyArray<Keeper>, pauseMillis: number): void {
    const claim = {}
    for (const keeper of keepers) keeper.claim = claim
    const each = (order: ReadonlyArray<Keeper>, act: (keeper: Keeper, done: () => void) => void) =>
      Effect.forEach(order, (keeper) => step((done) => (keeper.claim === claim ? act(keeper, done) : done())))
    this.#node.fork(
      Effect.all([
        each(keepers.toReversed(), (keeper, done) => keeper.halt("after-message", SIBLING_GRACE_MILLIS, done)),
        step((done) => this.#node.after(pauseMillis, done)),
        each(keepers, (keeper, done) => {
          keeper.restarts++
          keeper.launch(done)
        }),
      ]),
    )
  }

  #giveUp(culprit: Keeper, fate: Fate): void {
    const keepers = keepersOf(this)
    for (const keeper of keepers) keeper.claim = this
    this.#node.warn(
      `The actor "${culprit.label}" has used up its ${this.#max} restart(s) in ${this.#withinMillis / 1000} s, so ${keepers.map(({ label }) => `"${label}"`).join(", ")} stopped for good: ${report(fate.cause)}`,
    )
    const stop = (keeper: Keeper) =>
      step((done) => {
        keeper.stop("after-message", SIBLING_GRACE_MILLIS, { ...fate, wasHeard: true })
        keeper.whenOver(done)
      })
    this.#node.fork(Effect.forEach(keepers.toReversed(), stop))
  }
}
