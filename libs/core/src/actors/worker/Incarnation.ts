import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Formatter from "effect/Formatter"
import * as Scope from "effect/Scope"
import { InvalidValue } from "../../base/Errors.ts"
import { nearest } from "../../base/nearest.ts"
import { Layers } from "../../cluster/Layers.ts"
import type { Activity } from "../../kernel/Activity.ts"
import type { Node } from "../../kernel/Node.ts"
import { type Failure, report } from "../../kernel/outcome.ts"
import type { Spawned } from "../../protocol/actors.ts"
import type { Grant } from "../../protocol/resources.ts"
import type { ActorDefinition, OpenState } from "../definition.ts"
import { type Identity, type ResidentActor, type RunningActor, Self } from "../Self.ts"
import type { Runner } from "../types.ts"
import type { ActorBarrier } from "./ActorBarrier.ts"
import { contextOf } from "./context.ts"
import type { Timer } from "./Timer.ts"
import { AsyncCode, type Turn } from "./Turn.ts"

/** Finalizers that take longer go on by themselves, so that one that hangs does not keep the actor from its next incarnation. */
const FINALIZER_PATIENCE_MILLIS = 5000

/** Whose incarnation it is. */
export interface Subject extends ResidentActor {
  readonly definition: ActorDefinition
  /** Absent for an entity. */
  readonly spawned: Spawned | undefined
  readonly grant?: Grant | undefined
  readonly turn: Turn | undefined
  /** Whether a handler or the start function is at work that may be async. */
  readonly mayRunAsyncCode: boolean
  /** That of whoever waits for the latest handler to begin. An async handler has no turn before its first `await`. */
  readonly askerLineage: ReadonlyArray<string> | undefined
  /** Hears that the incarnation has ceased to be plain. */
  gainedScope?(): void
  /** A turn that had waited is over. */
  turnEnded(turn: Turn, value: unknown, failure: Failure | undefined): void
  /** Ends that incarnation after its present message, as a crash if there is an error. */
  end(incarnation: Incarnation, error?: Error): void
}

type Handlers = Record<string, unknown>

/** What the first turn of an actor with a `layer` or `state` gives: its start function, now ready for a turn of its own. */
export class Prepared {
  readonly start: () => unknown

  constructor(start: () => unknown) {
    this.start = start
  }
}

/** One run of a start function: the handlers that it gave, and the scope that they share. */
export class Incarnation implements RunningActor {
  readonly subject: Subject
  /** Present once it has started. */
  handlers: Handlers | undefined
  /** Present once a turn has sent something ahead. */
  barrier: ActorBarrier | undefined
  /** A plain actor never needs these. */
  #scope: Scope.Closeable | undefined
  #services: Context.Context<never> | undefined
  #timers: Set<Timer> | undefined
  #asyncCode: AsyncCode | undefined

  constructor(subject: Subject) {
    this.subject = subject
  }

  get node(): Node {
    return this.subject.node
  }

  get identity(): Identity | undefined {
    return this.subject.identity
  }

  get spawned(): Spawned | undefined {
    return this.subject.spawned
  }

  mayBeHandler(activity: Activity | undefined): boolean {
    return !activity || activity === this.#asyncCode || (activity.isEnded && this.subject.mayRunAsyncCode)
  }

  get label(): string {
    return this.subject.label
  }

  get scope(): Scope.Closeable {
    if (!this.#scope) {
      this.#scope = Scope.makeUnsafe()
      this.subject.gainedScope?.()
    }
    return this.#scope
  }

  /** Whether it has run no effect, and can run none except as a handler's result. */
  get isPlain(): boolean {
    return !this.#scope && !this.#asyncCode
  }

  get services(): Context.Context<never> {
    this.#services ??= this.#servicesWith(Context.empty())
    return this.#services
  }

  /** Those that have not ended. */
  get timers(): Set<Timer> {
    this.#timers ??= new Set()
    return this.#timers
  }

  get hasTimers(): boolean {
    return this.#timers !== undefined && this.#timers.size > 0
  }

  /** Whether a timer of `Actor.after` has yet to end. One that repeats never would, and so does not count. */
  get awaitsTimer(): boolean {
    for (const { repeats } of this.#timers ?? []) if (!repeats) return true
    return false
  }

  /** Runs the start function, or gives an effect that gets its services and its state, and ends with `Prepared`. */
  begin(args: unknown): unknown {
    const { definition } = this.subject
    const { layer, openState } = definition
    const start = definition.start!
    // Otherwise a second parameter that has a default is the function's own, and is not counted in its length.
    if (!layer && !openState) return start.length > 1 ? start(args, this.#context()) : start(args)
    return Effect.gen({ self: this }, function* () {
      if (layer) this.#services = this.#servicesWith(yield* this.node.get(Layers).servicesOf(definition))
      const state = openState && (yield* openState)
      return new Prepared(() => start(args, this.#context(state)))
    })
  }

  #servicesWith(provided: Context.Context<never>): Context.Context<never> {
    return Context.merge(this.node.context, provided).pipe(
      Context.add(Self, this),
      Context.add(Scope.Scope, this.scope),
    )
  }

  #context(state?: OpenState): unknown {
    this.#asyncCode = new AsyncCode(this)
    return contextOf(this.#asyncCode.run as Runner["run"], state, this.subject.grant?.gpus)
  }

  crash(error: Error): void {
    this.subject.end(this, error)
  }

  stop(): void {
    this.subject.end(this)
  }

  /** Takes what the start function gave, or says why it is of no use. */
  adopt(handlers: unknown): InvalidValue | undefined {
    if (typeof handlers === "object" && handlers !== null) return void (this.handlers = handlers as Handlers)
    const message = `The start function of "${this.label}" gave ${Formatter.format(handlers).slice(0, 80)}. It must give an object of handlers.`
    return new InvalidValue({ message })
  }

  /** The methods of a class serve too, but not those that every object has. */
  handler(name: string): ((message: unknown) => unknown) | undefined {
    const found = this.handlers![name]
    const isOwn = found !== (Object.prototype as Handlers)[name] && name !== "constructor"
    return typeof found === "function" && isOwn ? (found as (message: unknown) => unknown) : undefined
  }

  handlerNames(): Array<string> {
    const names = new Set<string>()
    for (let layer = this.handlers; layer && layer !== Object.prototype; layer = Object.getPrototypeOf(layer))
      for (const name of Object.getOwnPropertyNames(layer))
        if (typeof Object.getOwnPropertyDescriptor(layer, name)!.value === "function" && name !== "constructor")
          names.add(name)
    return [...names]
  }

  noHandler(name: string): InvalidValue {
    const names = this.handlerNames()
    const near = nearest(name, names)
    const cure = near ? `Did you mean "${near}"?` : `It has: ${names.join(", ") || "none"}.`
    return new InvalidValue({ message: `The actor "${this.label}" has no handler "${name}". ${cure}` })
  }

  /** Interrupts the fiber that is still running, if one is, and then closes the scope. */
  close(running: Fiber.Fiber<unknown, unknown> | undefined, error: Error | undefined, done: () => void): void {
    const { node } = this
    const closed = (): void => {
      this.#asyncCode?.end()
      done()
    }
    if (!this.#scope) return closed()
    let isDone = false
    const finish = (): void => {
      if (isDone) return
      isDone = true
      stopTimer()
      closed()
    }
    const stopTimer = node.after(FINALIZER_PATIENCE_MILLIS, () => {
      node.warn(
        `The finalizers of "${this.label}" have run for ${FINALIZER_PATIENCE_MILLIS / 1000} s, and are no longer waited for.`,
      )
      finish()
    })
    const closing = Scope.close(this.#scope, error ? Exit.die(error) : Exit.void)
    node.fork(running ? Effect.andThen(Fiber.interrupt(running), closing) : closing).addObserver((exit) => {
      if (exit._tag === "Failure")
        node.warn(`A finalizer of "${this.label}" failed: ${report(Cause.squash(exit.cause))}`)
      finish()
    })
  }
}
