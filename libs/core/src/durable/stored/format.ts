/** Each stored part of durable messages is a MessagePack object that names its format. */

import { StoreFailed } from "../../base/Errors.ts"
import { fromBytes, toBytes } from "../../codec/codec.ts"

const FORMAT = 1

export const encode = (contents: object): Uint8Array => toBytes({ format: FORMAT, ...contents }, "message")

/** Throws `StoreFailed`. `what` begins its sentence. */
export const decode = <Contents>(what: string, bytes: Uint8Array): Contents => {
  let contents: { readonly format?: unknown } | undefined
  try {
    contents = fromBytes(bytes) as typeof contents
  } catch (cause) {
    throw new StoreFailed({ message: `${what} is damaged. Restore the store from a backup.`, cause })
  }
  if (contents?.format === FORMAT) return contents as Contents
  throw new StoreFailed({
    message: `${what} has format ${String(contents?.format)}, and this Tutti reads format ${FORMAT}. Upgrade Tutti.`,
  })
}
