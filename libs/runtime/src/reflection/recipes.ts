/**
 * A schema, an effect or the result of `Effect.fn` is made of its library's insides, and cannot be copied. But it only
 * describes something, so a worker gets an equal one by evaluating its constant's initializer with its own library.
 */
import type { Import } from "./imports.ts"
import { childrenOf, keyOf, type Syntax } from "./syntax.ts"

/** An initializer that does nothing but call functions by name. */
export interface Recipe {
  readonly start: number
  readonly end: number
  /** How each call begins: a variable, and the members that are taken from it. */
  readonly calls: ReadonlyArray<readonly [variable: string, ...members: Array<string>]>
}

/** The specifier may be a path, as Vite leaves it. */
const LIBRARY = /(?:^|\/node_modules\/)(effect|zod)(?:\/|$)/

/** Those of Effect's modules whose values hold no state. */
const DESCRIPTIVE = /^(?:Context|Duration|Effect|Layer|Schedule|Schema|Stream|flow|pipe)$/

/** Such a function does something, where the rest describe it. */
const ACTIVE = /Unsafe|^run[A-Z]|^(?:safeP|p)arse|[rR]egistry/

const INERT =
  /^(?:Literal|Identifier|Property|SpreadElement|Template\w+|(?:Array|Binary|Call|Member|Object|Sequence|Unary)Expression)$/

const chainOf = (node: Syntax): Array<string> | undefined => {
  if (node.type === "Identifier") return [node.name]
  if (node.type === "CallExpression") return chainOf(node.callee)
  // Compilers write `(0, module.name)(...)`.
  if (node.type === "SequenceExpression") return chainOf(node.expressions.at(-1)!)
  if (node.type !== "MemberExpression") return undefined
  const [chain, key] = [chainOf(node.object), keyOf(node.property, node.computed)]
  return chain && key !== undefined ? [...chain, key] : undefined
}

export const recipeOf = (initializer: Syntax): Recipe | undefined => {
  if (!/^(?:Literal|CallExpression|MemberExpression)$/.test(initializer.type)) return undefined
  const calls: Array<Recipe["calls"][number]> = []
  const isInert = (node: Syntax): boolean => {
    if (node.type.endsWith("FunctionExpression")) return true
    if (node.type === "CallExpression" || (node === initializer && node.type === "MemberExpression")) {
      const [variable, ...members] = chainOf(node) ?? []
      if (variable === undefined || members.some((name) => ACTIVE.test(name))) return false
      if (variable !== "__name") calls.push([variable, ...members])
    }
    return INERT.test(node.type) && childrenOf(node).every(isInert)
  }
  return isInert(initializer) ? { start: initializer.start, end: initializer.end, calls } : undefined
}

/** Whether those members of that import only make descriptions. */
export const isDescriptive = ({ specifier, path }: Import, members: ReadonlyArray<string>): boolean => {
  const library = LIBRARY.exec(specifier)?.[1]
  if (library === undefined || path.some((name) => ACTIVE.test(name))) return false
  const module = /(\w+)(?:\.js)?$/.exec(specifier)?.[1] ?? ""
  return library === "zod" || DESCRIPTIVE.test(module) || DESCRIPTIVE.test([...path, ...members][0] ?? "")
}
