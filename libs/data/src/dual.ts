/** Functions that take an array, a table or partitions first, or leave that to a `pipe`. */
import * as Effect from "effect/Effect"
import * as Fn from "effect/Function"
import * as Predicate from "effect/Predicate"

/** These are plain data, so they are known by their fields. An effect counts, for the error about a missing `yield*`. */
const isData = (value: unknown): boolean => {
  const { refs, partitions, by, state } = Object(value)
  const isGrouped = Array.isArray(by) && Predicate.hasProperty(state, "table")
  return Array.isArray(refs) || typeof partitions === "number" || isGrouped || Effect.isEffect(value)
}

type Body = (...args: Array<never>) => unknown

/**
 * Adds the data-last form to a function that needs `arity` arguments, which an object of options may follow. With
 * `takesLists`, a list that comes first is of data.
 */
export const dual = <Forms>(arity: number, body: Body, { hasOptions = false, takesLists = false } = {}): Forms => {
  const isFirst = (value: unknown) => isData(value) || (takesLists && Array.isArray(value))
  const endsInOptions = (args: IArguments) =>
    hasOptions && args.length === arity && (args[arity - 1] === undefined || Predicate.isObject(args[arity - 1]))
  return Fn.dual((args) => isFirst(args[0]) || (args.length >= arity && !endsInOptions(args)), body) as Forms
}
