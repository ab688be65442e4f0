/**
 * Finds what a module imports, in JavaScript, TypeScript and JSX, as ES modules and as CommonJS. Every start pays for
 * this, so it is one pattern and no parser. It errs towards too much: text that only looks like an import counts if it
 * names a file that exists.
 */
import { compileFunction } from "node:vm"
import type { ImportKind } from "#core"

const COMMENT_LINE = String.raw`^[ \t]*(?:\/\/|\*(?![ \t]*as\b|.*\*\/)).*`

const TYPES_ONLY = String.raw`\b(?:im|ex)port\s+type\s*(?:\{[^}]*\}|\*(?:\s*as\s+\w+)?|\s\w+\s)\s*from\b`

const IMPORT = String.raw`\b(from|import|(?:import|_*require)\s*\()(?=\s*(?:\/\*[^*]*\*\/\s*)?(["'\x60])([^\n]+?)\2)`

const SPECIFIERS = new RegExp(`${COMMENT_LINE}|${TYPES_ONLY}|${IMPORT}`, "gm")

/** Each specifier that stands in the source as a literal. */
export const specifiersIn = (source: string): Map<string, ImportKind> => {
  const found = new Map<string, ImportKind>()
  for (const [, keyword, , specifier] of source.matchAll(SPECIFIERS)) {
    if (keyword === undefined || found.get(specifier!) === "static") continue
    found.set(specifier!, keyword.includes("require") ? "require" : keyword.endsWith("(") ? "lazy" : "static")
  }
  return found
}

/** Node's rule for JavaScript whose package has no `type`: it is an ES module if it cannot be CommonJS. */
export const isOnlyEsModule = (source: string): boolean => {
  if (!/\b(?:import|export|await)\b/.test(source)) return false
  try {
    compileFunction(source.replace(/^#!/, "//"))
    return false
  } catch {
    return true
  }
}
