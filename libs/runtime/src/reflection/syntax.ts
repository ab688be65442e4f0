/** Parsing JavaScript, with the parser loaded on first use. */
import type * as Acorn from "acorn"
import type * as Scopes from "eslint-scope"
import loadParsers from "./parsers.cjs"

export type Syntax = Acorn.AnyNode

export interface Parsed {
  readonly program: Acorn.Program
  readonly scopes: Scopes.ScopeManager
}

/** It takes a piece of a program too, such as a method without its class. Undefined for a syntax error. */
export const parse = (source: string, isModule: boolean): Parsed | undefined => {
  const { acorn, scopes } = (loadParsers as () => { acorn: typeof Acorn; scopes: typeof Scopes })()
  try {
    const program = acorn.parse(source, {
      ecmaVersion: "latest",
      sourceType: isModule ? "module" : "commonjs",
      ranges: true,
      allowImportExportEverywhere: true,
      allowSuperOutsideMethod: true,
      checkPrivateFields: false,
    })
    const sourceType = isModule ? "module" : "commonjs"
    return { program, scopes: scopes.analyze(program as never, { ecmaVersion: 2022, sourceType, ignoreEval: true }) }
  } catch (error) {
    if (error instanceof SyntaxError) return undefined
    throw error
  }
}

export const childrenOf = (node: Syntax): Array<Syntax> =>
  Object.values(node)
    .flat()
    .filter((it) => typeof it?.type === "string")

/** The text of a string that is written out. */
export const textOf = (node: Syntax | undefined): string | undefined => {
  if (node?.type === "TemplateLiteral" && node.expressions.length === 0)
    return node.quasis[0]!.value.cooked ?? undefined
  return node?.type === "Literal" && typeof node.value === "string" ? node.value : undefined
}

export const keyOf = (key: Syntax, isComputed: boolean): string | undefined =>
  key.type === "Identifier" && !isComputed ? key.name : textOf(key)

/** Whether an expression is, or may be, the target of a write. */
export const isWrittenTo = (node: Syntax, parent: Syntax, grandparent: Syntax | undefined): boolean => {
  if (parent.type === "Property") return grandparent?.type === "ObjectPattern" && parent.value === node
  if (parent.type === "UnaryExpression") return parent.operator === "delete"
  if (/^(?:Assignment(?:Expression|Pattern)|For(?:In|Of)Statement)$/.test(parent.type))
    return "left" in parent && parent.left === node
  return /^(?:UpdateExpression|ArrayPattern|RestElement|ChainExpression|TaggedTemplateExpression)$/.test(parent.type)
}
