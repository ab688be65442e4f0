import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { type AnyFiber, step } from "../base/step.ts"

const enterScope = (ownership: Ownership, _: undefined, fiber: AnyFiber): Effect.Effect<void> =>
  ownership.moveTo(Context.getUnsafe(fiber.context, Scope.Scope))

/**
 * Ties what a handle names to a scope, in a way that lets it be freed early or passed to another scope. A program may
 * hold millions, so each kind is a subclass, which needs no closure.
 */
export abstract class Ownership {
  isReleased = false
  /** Whether another node may hold the handle. */
  wasPassed = false
  /** A child of the owner, since only that can leave a scope before it closes. */
  #tie: Scope.Closeable | undefined
  #scope: Scope.Closeable | undefined

  /** Frees the thing. It returns an effect only if there is something to wait for. */
  protected abstract free(): Effect.Effect<unknown> | void

  /** The scope that owns it now. */
  get owner(): Scope.Scope | undefined {
    return this.#tie?.parent
  }

  /** For what must end just before the thing is freed. */
  get scope(): Scope.Scope {
    if (this.isReleased) return this.#tie!
    this.#scope ??= Scope.makeUnsafe()
    return this.#scope
  }

  get release(): Effect.Effect<void> {
    return Effect.suspend(() => (this.#tie ? Scope.close(this.#tie, Exit.void) : Effect.void))
  }

  /** Gives it to the current scope. Make the thing and run this without interruption. */
  get enterScope(): Effect.Effect<void, never, Scope.Scope> {
    return step(enterScope, this, undefined)
  }

  /** The effect must be run at once. */
  moveTo(owner: Scope.Scope): Effect.Effect<void> {
    const previous = this.#tie
    const tie = Scope.forkUnsafe(owner)
    this.#tie = tie
    const tied = Scope.addFinalizerExit(tie, this.#untied.bind(this, tie))
    return previous ? Effect.andThen(tied, Scope.close(previous, Exit.void)) : tied
  }

  #untied(tie: Scope.Scope, exit: Exit.Exit<unknown, unknown>): Effect.Effect<unknown> {
    if (this.#tie !== tie) return Effect.void
    this.isReleased = true
    if (!this.#scope) return this.free() ?? Effect.void
    const freed = Effect.suspend(() => this.free() ?? Effect.void)
    return Effect.ensuring(Scope.close(this.#scope, exit), freed)
  }
}
