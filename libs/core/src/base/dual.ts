/** Functions that take a handle first, or leave it to a `pipe`. Effect's `dual` would misread some released calls. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"

/** The data-first form of a function. */
export interface Signature {
  /** How many arguments it needs, with the handle. */
  readonly arity: number
  /** Whether an object of options may follow those. */
  readonly hasOptions?: boolean
  isHandle(first: unknown): boolean
}

type Body = (...args: Array<never>) => Effect.Effect<unknown, unknown, unknown>

/**
 * A call that begins with a handle is data-first, however short: plain JavaScript leaves out an `undefined` item. So is
 * one that begins with an effect, so that its error can tell of the missing `yield*`.
 */
const isDataLast = ({ arity, hasOptions, isHandle }: Signature, args: ReadonlyArray<unknown>): boolean => {
  if (args.length > (hasOptions ? arity : arity - 1) || isHandle(args[0]) || Effect.isEffect(args[0])) return false
  const options = args[arity - 1]
  return args.length < arity || Predicate.isObject(options) || (options === undefined && arity > 1)
}

/** Adds the data-last form to a function. The declared type of the result gives both forms. */
export const dual = <Forms>(signature: Signature, body: Body): Forms =>
  ((...args: Array<never>) => {
    if (!isDataLast(signature, args)) return body(...args)
    // A call that is given to `yield*` was meant as data-first after all, and runs or fails as that.
    return Object.assign((handle: never) => body(handle, ...args), {
      [Symbol.iterator]: () => body(...args)[Symbol.iterator](),
    })
  }) as Forms
