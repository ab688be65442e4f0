/** The realm's one table of definitions. It is global so that every copy of this module sees the same. */

import { InvalidValue } from "../base/Errors.ts"
import type { Site } from "../base/site.ts"

/** What tasks, actors and the like have in common. */
export interface Definition {
  /** What users call it. Each kind has names of its own. */
  readonly kind: string
  readonly name: string
  readonly site: Site
  /** Stands for its identity, in place of its file's hash. */
  readonly version?: string | undefined
}

const TABLE = Symbol.for("tutti/definitions")

const realm = globalThis as { [TABLE]?: Map<string, Definition> }

realm[TABLE] ??= new Map()

const table = realm[TABLE]

const keyOf = (kind: string, name: string): string => `${kind}:${name}`

const describe = ({ place, file, module }: Site): string =>
  module && module !== file ? `${place} (for ${module})` : place

/** Records a definition. One from the same place replaces it, as when a module is loaded afresh. */
export const define = <D extends Definition>(definition: D, { mayRepeat = false } = {}): D => {
  const { kind, name, site } = definition
  if (typeof name !== "string" || name === "") {
    throw new InvalidValue({ message: `The ${kind} at ${site.place} has no name. Give it one as the first argument.` })
  }
  const earlier = table.get(keyOf(kind, name))?.site
  if (!mayRepeat && earlier?.file !== undefined && describe(earlier) !== describe(site)) {
    const message = `There are two definitions of the ${kind} "${name}": at ${describe(earlier)} and at ${describe(site)}. Rename one.`
    throw new InvalidValue({ message })
  }
  table.set(keyOf(kind, name), definition)
  if (mayRepeat) table.set(keyOf(`${kind} at ${site.place}`, name), definition)
  return definition
}

/** Of the declarations that share a name, `place` picks one. */
export const definitionOf = (kind: string, name: string, place?: string): Definition | undefined =>
  (place === undefined ? undefined : table.get(keyOf(`${kind} at ${place}`, name))) ?? table.get(keyOf(kind, name))

export const allDefinitions = (): Array<Definition> => [...new Set(table.values())]
