import { hash } from "node:crypto"
import { readFileSync } from "node:fs"

/** The hex digits of SHA-256 that are kept. Released checkpoints are named after so many. */
const HASH_CHARACTERS = 16

export const hashOf = (data: Uint8Array | string): string => hash("sha256", data).slice(0, HASH_CHARACTERS)

export const bytesOf = (file: string): Buffer | undefined => {
  try {
    return readFileSync(file)
  } catch {
    return undefined
  }
}

/** Without a byte order mark. */
export const textOf = (bytes: Uint8Array): string => new TextDecoder().decode(bytes)
