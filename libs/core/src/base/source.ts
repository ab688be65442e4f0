/** Functions that travel as source. */
import { Unserializable } from "./Errors.ts"

export type AnyFunction = (...args: Array<unknown>) => unknown

/** Throws for a function whose source the engine does not show. */
export const sourceOf = (work: (...args: never) => unknown): string => {
  const source = Function.prototype.toString.call(work)
  if (!source.endsWith("{ [native code] }")) return source
  const message = `The function "${work.name}" is built in or bound, so it has no source to send. Wrap it, as in \`(x) => Math.sqrt(x)\`, or use Task.make.`
  throw new Unserializable({ path: "work", message })
}

/** tsx, and esbuild with `keepNames`, wrap inner functions in a call to this. */
const keepName = (target: object, value: string): object =>
  Object.defineProperty(target, "name", { value, configurable: true })

const evaluate = (expression: string): unknown =>
  new Function("__name", `"use strict"; return (${expression}\n)`)(keepName)

/** Makes the function again, where it sees the globals and nothing else. */
export const compile = (source: string): AnyFunction => {
  try {
    return evaluate(source) as AnyFunction
  } catch {
    // A method's source is no expression by itself.
    return Object.values(evaluate(`{${source}\n}`) as object)[0]
  }
}

/** Makes one function, with variables of its own. They are bound apart from that, so that functions can use each other. */
export type Factory = () => {
  readonly make: () => AnyFunction
  readonly bind: (values: ReadonlyArray<unknown>) => void
}

export const compileFactory = (source: string, variables: ReadonlyArray<string>): Factory => {
  const declaration = variables.length > 0 ? `let ${variables};` : ""
  return evaluate(
    `() => { ${declaration} return { bind() { [${variables}] = arguments[0] }, make: () => (${source}\n) } }`,
  ) as Factory
}

/** Programs have a fixed number of functions, unless they make them from text. Then the cache begins again. */
const MAX_CACHED_SOURCES = 1024

/** Looks in a cache whose keys are the texts of functions. */
export const remember = <A>(cache: Map<string, A>, source: string, make: () => A): A => {
  if (!cache.has(source)) {
    if (cache.size >= MAX_CACHED_SOURCES) cache.clear()
    cache.set(source, make())
  }
  return cache.get(source)!
}

/** Vitest and compiled CommonJS reach an imported name through an object of their own. */
const IMPORT_OBJECT = /^(?:__vi\w*_import_\d+__|import_\w+)$/

/** The outer variable that a function used, if that is what the error is about. */
export const outerVariable = (source: string, error: unknown): string | undefined => {
  const name = error instanceof ReferenceError ? /^(\S+) is not defined$/.exec(error.message)?.[1] : undefined
  if (name === undefined || !source.includes(name)) return undefined
  return IMPORT_OBJECT.test(name) ? (new RegExp(`${name}\\.([\\w$]+)`).exec(source)?.[1] ?? name) : name
}

/** Whether the error is what the engine throws for a write to something frozen. */
export const isRefusedWrite = (error: unknown): boolean =>
  error instanceof TypeError && /read only|not extensible|Cannot (?:delete|redefine) property/.test(error.message)
