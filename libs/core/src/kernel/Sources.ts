import type { WorkerId } from "../base/ids.ts"
import type { ModuleRecord } from "../protocol/code.ts"

/** A module as one node names it to another. */
export interface ModuleName {
  /** Its absolute path, or a package's name. */
  readonly path: string
  /** Its version. A package has none, since it is never sent. */
  readonly id?: string | undefined
  /** The client whose module it is. Without one, it is the cluster's. */
  readonly client?: WorkerId | undefined
}

/** The versions of modules that a node knows. Both tables only grow, and a record comes with all that it imports. */
export interface Sources {
  /** By id. */
  readonly records: Map<string, ModuleRecord>
  /** By hash. */
  readonly texts: Map<string, string>
  /** The version of a module that this node runs. A program reads one that is new to it, and keeps to that. */
  pin(path: string): ModuleName
  /** Rejects where importing those modules of a client here would start that client's server. */
  refuseServers(modules: ReadonlyArray<ModuleRecord>): Promise<void>
  /** Only a thread that was started to be a worker takes the modules of others. */
  readonly loader?: ModuleLoader | undefined
}

export interface ModuleLoader {
  /** Whether this machine has a file, of whatever content, for that module. */
  hasCopy(path: string): boolean
  /** Gives the module's exports. */
  load(order: LoadOrder): Promise<unknown>
}

export interface LoadOrder {
  /** The module, and then all that it imports. */
  readonly modules: ReadonlyArray<ModuleRecord>
  readonly client: WorkerId | undefined
  /** Whether other versions of its packages will do. */
  readonly takesAnyPackages: boolean
  /** Brings those texts into `Sources.texts`. */
  fetch(hashes: ReadonlyArray<string>): Promise<void>
}
