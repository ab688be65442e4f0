import { deserializeError, fromBytes, serializeError, toBytes } from "../../codec/codec.ts"

/** An error as it is stored. One that holds what cannot be, such as a handle, becomes the error that says so. */
export const errorToBytes = (error: Error): Uint8Array => {
  try {
    return toBytes(deserializeError(serializeError(error)), "error")
  } catch (unstorable) {
    return toBytes(unstorable)
  }
}

export const errorFromBytes = (bytes: Uint8Array): Error => fromBytes(bytes) as Error
