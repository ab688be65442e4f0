import type { ModuleRecord } from "#core"

/** One version of a module, as one worker has placed it. It is evaluated at most once. */
export interface Instance {
  readonly record: ModuleRecord
  /** Where it counts as lying on this machine. There may be no file, or another version's. */
  readonly path: string
  /** Whether Node may know that path as another version, so that this one needs a name of its own. */
  isApart: boolean
  /** By specifier. */
  readonly imports: Map<string, Instance>
  /** For each package that is not found from `path`, a file from which it is. */
  readonly packageBases: Readonly<Record<string, string>>
  readonly client: number | undefined
  /** The definitions that it has made. */
  readonly definitions: Set<string>
}
