/** The ways in which code asks for a module, as it is written and as compilers leave it. */
import type { ImportStyle } from "#core"
import { keyOf, type Syntax, textOf } from "./syntax.ts"

export interface Import {
  readonly specifier: string
  readonly style: ImportStyle
  /** From the module's exports to the value. */
  readonly path: ReadonlyArray<string>
}

/** Vite and vitest, which give a promise. */
const VITE_IMPORT = /^__vite_ssr_(?:dynamic_)?import__$/

/** What esbuild, TypeScript, Babel and SWC wrap a `require` in. */
const INTEROP = /^_+(?:toESM|import(?:Star|Default)|interop_?[rR]equire_?(?:[dD]efault|[wW]ildcard))$/

const calleeOf = (node: Syntax): string =>
  node.type === "CallExpression" && node.callee.type === "Identifier" ? node.callee.name : ""

const whole = (argument: Syntax | undefined, style: ImportStyle): Import | undefined => {
  const specifier = textOf(argument)
  return specifier === undefined ? undefined : { specifier, style, path: [] }
}

/** The module of which an expression gives a promise. */
export const promisedImport = (node: Syntax): Import | undefined => {
  if (node.type === "ImportExpression") return node.options ? undefined : whole(node.source, "import")
  return node.type === "CallExpression" && VITE_IMPORT.test(calleeOf(node))
    ? whole(node.arguments[0], "interop")
    : undefined
}

export const requiredImport = (node: Syntax): Import | undefined =>
  node.type === "CallExpression" && calleeOf(node) === "require" ? whole(node.arguments[0], "require") : undefined

export const within = (found: Import | undefined, key: string | undefined): Import | undefined =>
  found && key !== undefined ? { ...found, path: [...found.path, key] } : undefined

/** The module, or the part of one, that an expression gives. */
export const importOf = (node: Syntax): Import | undefined => {
  if (node.type === "AwaitExpression") return promisedImport(node.argument)
  if (node.type === "MemberExpression") return within(importOf(node.object), keyOf(node.property, node.computed))
  if (node.type !== "CallExpression" || !INTEROP.test(calleeOf(node))) return requiredImport(node)
  const wrapped = node.arguments[0] && requiredImport(node.arguments[0])
  return wrapped && { ...wrapped, style: "interop" }
}
