import { hash } from "node:crypto"
import { readFileSync } from "node:fs"

/** The hex digits of SHA-256 that are kept. Released checkpoints are named after so many. */
const HASH_CHARACTERS = 16

export const hashOf = (data: Uint8Array | string): string => hash("sha256", data).slice(0, HASH_CHARACTERS)

export interface SourceFile {
  readonly text: string
  /** Of its bytes. */
  readonly hash: string
}

/** Node reads text faster than bytes, and the two hash alike unless some bytes were no UTF-8. */
export const readSource = (path: string): SourceFile | undefined => {
  try {
    const text = readFileSync(path, "utf8")
    return { text: text.replace(/^\uFEFF/, ""), hash: hashOf(text.includes("\uFFFD") ? readFileSync(path) : text) }
  } catch {
    return undefined
  }
}
