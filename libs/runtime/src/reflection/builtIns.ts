/** Knows the functions of the language and of Node by their identity, whatever a program has called them. */
import { builtinModules } from "node:module"
import type { Provenance } from "#core"

const dataOf = (holder: object): Array<readonly [name: string, value: unknown]> =>
  Object.entries(Object.getOwnPropertyDescriptors(holder)).map(([name, { value }]) => [name, value])

/** Data in a built-in object, such as `process.argv`, is the caller's own, and is copied like any other. */
const indexFrom = (index: Map<unknown, Provenance>, holder: unknown, at: (path: Array<string>) => Provenance): void => {
  if (Object(holder) !== holder || index.get(holder)?.kind === "module") return
  if (!index.has(holder)) index.set(holder, at([]))
  for (const [name, value] of dataOf(holder as object))
    if ((typeof value === "function" || typeof value === "symbol") && !index.has(value)) index.set(value, at([name]))
}

/** What a program adds to the global object is enumerable, and nearly all that was there before is not. */
export const isBuiltInGlobal = (name: string): boolean => {
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, name)
  return descriptor !== undefined && (!descriptor.enumerable || descriptor.get !== undefined)
}

export class BuiltIns {
  readonly #index = new Map<unknown, Provenance>()
  #modulesSeen = 0

  constructor() {
    this.#index.set(process.env, { kind: "global", path: ["process", "env"] })
    for (const [name, value] of dataOf(globalThis).filter(([name]) => isBuiltInGlobal(name))) {
      if (value === globalThis) this.#index.set(value, { kind: "global", path: [] })
      else indexFrom(this.#index, value, (path) => ({ kind: "global", path: [name, ...path] }))
      if (typeof value === "function")
        indexFrom(this.#index, value.prototype, (path) => ({ kind: "global", path: [name, "prototype", ...path] }))
    }
  }

  provenanceOf(value: unknown): Provenance | undefined {
    // Only the modules that are loaded can have given a value, and loading the others would be slow and would warn.
    const { moduleLoadList: loaded = [] } = process as { moduleLoadList?: ReadonlyArray<string> }
    for (; this.#modulesSeen < loaded.length; this.#modulesSeen++) {
      const name = loaded[this.#modulesSeen]!.replace("NativeModule ", "")
      if (!builtinModules.includes(name) || name.startsWith("_")) continue
      const module = `node:${name}`
      indexFrom(this.#index, process.getBuiltinModule(module), (path) => ({
        kind: "module",
        module,
        style: "require",
        path,
      }))
    }
    return this.#index.get(value)
  }
}
