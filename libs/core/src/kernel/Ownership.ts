import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"

/** Ties what a handle names to a scope, in a way that lets it be freed early or passed to another scope. */
export class Ownership {
  /** Holds the finalizers of the thing itself. */
  readonly scope: Scope.Closeable = Scope.makeUnsafe()
  /** The scope that owns it now. */
  owner: Scope.Scope | undefined
  isReleased = false
  /** Whether another node may hold the handle. */
  wasPassed = false
  #tie: Scope.Closeable | undefined

  /** Gives the current scope something that `release` frees. Make the thing and call this without interruption. */
  static make(release: (ownership: Ownership) => Effect.Effect<unknown>): Effect.Effect<Ownership, never, Scope.Scope> {
    return Effect.flatMap(Effect.scope, (scope) => {
      const ownership = new Ownership()
      const added = Scope.addFinalizerExit(ownership.scope, () => release(ownership))
      return Effect.as(Effect.andThen(added, ownership.moveTo(scope)), ownership)
    })
  }

  moveTo(owner: Scope.Scope): Effect.Effect<void> {
    return Effect.suspend(() => {
      const [previous, tie] = [this.#tie, Scope.forkUnsafe(owner)]
      this.#tie = tie
      this.owner = owner
      const tied = Scope.addFinalizerExit(tie, (exit) => {
        if (this.#tie !== tie) return Effect.void
        this.isReleased = true
        return Scope.close(this.scope, exit)
      })
      return previous ? Effect.andThen(tied, Scope.close(previous, Exit.void)) : tied
    })
  }

  get release(): Effect.Effect<void> {
    return Effect.suspend(() => (this.#tie ? Scope.close(this.#tie, Exit.void) : Effect.void))
  }
}
