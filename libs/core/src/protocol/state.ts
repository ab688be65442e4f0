/** How a node reaches the store, by asking the controller. */

import type { FencingToken } from "../plugins/FencingToken.ts"
import { message } from "./message.ts"
import {
  asGiven,
  boolean,
  count,
  integer,
  oneOf,
  optional,
  serialized,
  string,
  struct,
  structOf,
  tuple,
} from "./shapes.ts"

export const fencingToken = structOf<FencingToken>({ run: string, grant: count, life: count })

/** Answers with what the node needs to open the store itself. With nothing, it must use the messages below. */
export const STORE_INVITE = message("store.invite", {
  reply: optional(struct({ kind: string, invitation: serialized })),
})

export const STORE_CLAIM = message("store.claim", {
  /** The last field says whether the claim is lazy. */
  input: tuple(string, fencingToken, optional(boolean)),
  reply: struct({ id: integer, place: asGiven<string>(), value: serialized }),
})

/** The key, the id of its claim, and the record. */
export const STORE_WRITE = message("store.write", {
  input: tuple(string, integer, serialized),
  reply: oneOf("stored", "fenced"),
})

/** The key, and the id of its claim. */
export const STORE_REMOVE = message("store.remove", { since: 2, input: tuple(string, integer) })

/** Calls a method of the store's side records with those arguments. */
export const STORE_SIDE = message("store.side", {
  since: 2,
  input: tuple(oneOf("read", "list", "swap", "remove"), serialized),
  reply: serialized,
})

/** The folder and the name of the side record that an import keeps until its end. No program opens a store that has it. */
export const IMPORT = ["control", "import"] as const
