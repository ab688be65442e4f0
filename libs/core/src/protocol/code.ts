/**
 * How a program's modules reach its workers. Workers ask only the controller, which gets a client's modules from that
 * client and keeps them, since an entity outlives the client that first sent to it.
 */

import { message } from "./message.ts"
import { array, nodeId, optional, serialized, string, struct } from "./shapes.ts"
import { reference } from "./tasks.ts"

/** `"lazy"` is `import()`, and `"alias"` a static import that only tsconfig.json explains. */
export type ImportKind = "static" | "alias" | "lazy" | "require"

/** One version of one module. It is immutable, and names the versions of the modules that it imports. */
export interface ModuleRecord {
  /** `DIGEST.PLACE`. The digest covers the module and all that it imports, wherever they lie. */
  readonly id: string
  /** On the machine of its program. */
  readonly path: string
  /** Of its own bytes. */
  readonly hash: string
  readonly format: "module" | "commonjs" | "json"
  readonly imports: ReadonlyArray<readonly [specifier: string, id: string, kind: ImportKind]>
  /** An empty version is met by any. */
  readonly packages: ReadonlyArray<readonly [name: string, version: string]>
}

export const digestOf = (id: string): string => id.split(".")[0]!

/** A list of records, as JSON. Each worker gets hundreds as it starts, when only the engine's own parser is fast. */
const records = string

/** From the controller, ahead of the work that needs them, so that a first call need not wait for a busy controller. */
export const CODE_ANNOUNCE = message("code.announce", { since: 2, input: records })

/** Answers with the records of a module and of all that it imports, or with none. `client` is who else may have them. */
export const CODE_RECORDS = message("code.records", {
  since: 2,
  input: struct({ id: string, client: optional(nodeId) }),
  reply: records,
})

/** Answers with an array of the texts that have those hashes. It names their module, which a new coordinator may lack. */
export const CODE_TEXTS = message("code.texts", {
  since: 2,
  input: struct({ id: string, client: optional(nodeId), hashes: array(string) }),
  reply: serialized,
})

/** To the controller. It answers with the id of a module from `load`, if that is one of its files. */
export const CODE_LOADED = message("code.loaded", { since: 2, input: string, reply: optional(string) })

/** To the controller. It answers with the cluster's own actor of that name, if its program defines one. */
export const FIND_ACTOR = message("find-actor", { since: 2, input: string, reply: optional(reference) })
