/** How a node reaches the store, by asking the controller. */

import type { FencingToken } from "../plugins/FencingToken.ts"
import { message } from "./message.ts"
import { asGiven, count, integer, oneOf, optional, serialized, string, struct, structOf, tuple } from "./shapes.ts"

export const fencingToken = structOf<FencingToken>({ run: string, grant: count, life: count })

/** Answers with what the node needs to open the store itself. With nothing, it must use the two messages below. */
export const STORE_INVITE = message("store.invite", {
  reply: optional(struct({ kind: string, invitation: serialized })),
})

export const STORE_CLAIM = message("store.claim", {
  input: tuple(string, fencingToken),
  reply: struct({ id: integer, place: asGiven<string>(), value: serialized }),
})

/** The key, the id of its claim, and the record. */
export const STORE_WRITE = message("store.write", {
  input: tuple(string, integer, serialized),
  reply: oneOf("stored", "fenced"),
})
