import * as Effect from "effect/Effect"
import * as Formatter from "effect/Formatter"
import type { Cancel } from "../base/Cancel.ts"
import { type ClusterError, InvalidValue } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import { type AnyFiber, deferred } from "../base/step.ts"
import { Addressable } from "../codec/Addressable.ts"
import type { Address } from "../rpc/frames.ts"
import type { Activity } from "./Activity.ts"
import type { Node } from "./Node.ts"
import type { Ownership } from "./Ownership.ts"
import { failWith } from "./service.ts"
import { substitute } from "./substitute.ts"
import type { Whereabouts } from "./Whereabouts.ts"

export interface HandleKind {
  readonly kind: string
  /** Makes a new handle for each arrival. */
  revive(node: Node, address: Address): Handle
}

export type Milestone = "begun" | "ended"

/** Whatever gives a handle its value. */
export interface Producer {
  /** A name from resources.ts. */
  readonly resource: string
  /** Whether its result is known here to be lost, and the run that will replace that has yet to begin. */
  readonly mustBeginAgain: boolean
  /** Calls back once its task has come that far. Where the value is still to be given by hand, it does so at once. */
  when(milestone: Milestone, reached: (isByHand: boolean) => void): Cancel
}

/** The kinds whose methods use `promise`. */
const AWAITABLE_KINDS = ["channel", "future", "ref"]

/** Gives an activity its own copies of the handles in a value, since others may share the value and the handles. */
const lend = <A>(value: A, node: Node, holder: Activity): A =>
  substitute(value, (it) => {
    if (!(it instanceof Handle)) return undefined
    const address = it.addressOn(node)
    return AWAITABLE_KINDS.includes(address[0]) ? Object.assign(node.handleAt(address), { holder }) : it
  })

/** A small value that names something living on one node. It can be passed at any depth of any value. */
export abstract class Handle extends Addressable {
  /** Present on the handle that was made, and not on the copies that were passed. */
  ownership: Ownership | undefined
  /** The activity that was given this handle, or got it from one that it was given. */
  holder: Activity | undefined

  /** For a handle that names a value which a call would fetch. */
  get whereabouts(): Whereabouts | undefined {
    return undefined
  }

  /** For a handle that names a value which may be yet to come. */
  get producer(): Producer | undefined {
    return undefined
  }

  /** Called as the handle leaves that node. */
  abstract addressOn(node: Node): Address
  /** Hears where it is going. A frame is half written then, so it must send nothing yet. */
  sentTo?(peer: WorkerId): void
  /** Hears that an activity was given it. */
  heldBy?(activity: Activity): void

  /** For plain async code. If the task that holds the handle is interrupted, so is the wait. */
  protected promise<A, E, R>(node: Node | undefined, effect: Effect.Effect<A, E, R>): Promise<A> {
    const { holder } = this
    const wait = effect as Effect.Effect<A, E>
    if (!holder || holder.isEnded) return node ? Effect.runPromiseWith(node.context)(wait) : Effect.runPromise(wait)
    return holder.promise(wait).then((value) => (node && !node.isClosed ? lend(value, node, holder) : value))
  }
}

/** Builds an effect from a handle, once it is seen to be one. The function may throw one of Tutti's errors. */
export const withHandle = <H, A, E, R>(
  type: abstract new (...args: Array<never>) => H,
  noun: string,
  handle: unknown,
  use: (handle: H, fiber: AnyFiber) => Effect.Effect<A, E, R>,
): Effect.Effect<A, E | ClusterError, R> =>
  deferred((fiber): Effect.Effect<A, E | ClusterError, R> => {
    try {
      if (handle instanceof type) return use(handle, fiber)
      const hint = Effect.isEffect(handle)
        ? "an effect. Is a `yield*` missing?"
        : `${Formatter.format(handle).slice(0, 80)}.`
      return Effect.fail(new InvalidValue({ message: `Expected a ${noun}, and got ${hint}` }))
    } catch (thrown) {
      return failWith(thrown)
    }
  })
