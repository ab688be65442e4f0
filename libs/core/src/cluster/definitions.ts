/** The realm's one table of definitions. It is global so that every copy of this module sees the same. */

import { InvalidValue } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import type { Site } from "../base/site.ts"

/** What tasks, actors and the like have in common. */
export interface Definition {
  /** What users call it. Each kind has names of its own. */
  readonly kind: string
  readonly name: string
  readonly site: Site
  /** Stands for its identity, in place of its modules' digests. */
  readonly version?: string | undefined
  readonly origin?: Origin | undefined
}

/** The version of the code that made a definition. One in a package, or one that was typed in, has none. */
export interface Origin {
  /** The id of each of `modulesOf(site)`, which is empty for a package's. */
  readonly ids: ReadonlyArray<string>
  /** Of the bytes of its file, which is all that nodes of version 1 compare. */
  readonly hash: string | undefined
  /** On a worker: the client that sent it. */
  readonly client?: WorkerId | undefined
  /** On a worker: tells apart two runs of its module's top level. */
  readonly evaluation?: object
}

const TABLE = Symbol.for("tutti/definitions")

const ORIGINS = Symbol.for("tutti/origins")

const realm = globalThis as {
  [TABLE]?: Map<string, Definition>
  [ORIGINS]?: (definition: Definition) => Origin | undefined
}

realm[TABLE] ??= new Map()

const table = realm[TABLE]

const keyOf = (kind: string, name: string): string => `${kind}:${name}`

const describe = ({ place, file, module }: Site): string =>
  module && module !== file ? `${place} (for ${module})` : place

/** What to import, in turn, until a definition of that site exists. */
export const modulesOf = ({ file, module }: Site): Array<string> =>
  [...new Set([file, module])].filter((it) => it !== undefined)

/** Has each later definition of this realm marked with its origin, as it is made. */
export const traceOrigins = (originOf: (definition: Definition) => Origin | undefined): void => {
  realm[ORIGINS] = originOf
}

/** Two definitions may share a name if they are one module's in two versions, or belong to two programs. */
const clash = (one: Definition, other: Definition): boolean => {
  if (one.site.file === undefined || describe(one.site) === describe(other.site)) return false
  if (one.origin?.client !== other.origin?.client) return false
  const isSameModule = String(modulesOf(one.site)) === String(modulesOf(other.site))
  const isSameVersion = String(one.origin?.ids) === String(other.origin?.ids)
  return !isSameModule || (isSameVersion && one.origin?.evaluation === other.origin?.evaluation)
}

/** Records a definition. It replaces one of the same module, as when that is loaded afresh. */
export const define = <D extends Definition>(described: D, { mayRepeat = false } = {}): D => {
  const { kind, name, site } = described
  if (typeof name !== "string" || name === "") {
    throw new InvalidValue({ message: `The ${kind} at ${site.place} has no name. Give it one as the first argument.` })
  }
  const origin = realm[ORIGINS]?.(described)
  const definition = origin ? { ...described, origin } : described
  const earlier = table.get(keyOf(kind, name))
  if (!mayRepeat && earlier && clash(earlier, definition)) {
    const message = `There are two definitions of the ${kind} "${name}": at ${describe(earlier.site)} and at ${describe(site)}. Rename one.`
    throw new InvalidValue({ message })
  }
  // The bare name stays the cluster's, whatever its clients bring.
  if (origin?.client === undefined || !earlier || earlier.origin?.client !== undefined)
    table.set(keyOf(kind, name), definition)
  for (const scope of origin ? [kind, `${kind} in ${origin.ids}`] : [kind]) {
    if (scope !== kind) table.set(keyOf(scope, name), definition)
    if (mayRepeat) table.set(keyOf(`${scope} at ${site.place}`, name), definition)
  }
  return definition
}

/** The latest definition of a name. Of the declarations that share a name, `place` picks one. */
export const definitionOf = (kind: string, name: string, place?: string): Definition | undefined =>
  (place === undefined ? undefined : table.get(keyOf(`${kind} at ${place}`, name))) ?? table.get(keyOf(kind, name))

/** The definition that those versions of its modules made. */
export const definitionIn = (
  ids: ReadonlyArray<string>,
  kind: string,
  name: string,
  place?: string,
): Definition | undefined => definitionOf(`${kind} in ${ids}`, name, place)

export const allDefinitions = (): Array<Definition> => [...new Set(table.values())]
