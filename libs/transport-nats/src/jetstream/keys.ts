/**
 * The names of a claimed key in the bucket, and how it is read without a claim. NATS allows few characters in a name, so
 * each begins with the key's digest:
 *
 * - `DIGEST`: the head, with the key in clear if that fits, and `DIGEST.NAME.N`: the parts of a large value (values.ts).
 * - `DIGEST.key-COUNT.N`: the pieces of a key that does not fit in the head.
 * - `DIGEST.witness`: a marker that is stored once, before the first value. It tells a key that was lost from a new one.
 */
import { createHash } from "node:crypto"
import type { Listed } from "tutti/plugin"
import type { Bucket } from "./Bucket.ts"
import { HEAD_BYTES, type Naming } from "./head.ts"
import { damaged, join, partKeys, readValue } from "./values.ts"

/** Each write repeats the head, so a longer key is stored apart. */
const MAX_INLINE_KEY_BYTES = 1024

/** A bucket may hold the keys of other programs too. */
export const DIGEST = /^[0-9a-f]{64}$/

/** It hashes UTF-16, as UTF-8 would merge lone surrogates. */
export const digestOf = (key: string): string => createHash("sha256").update(key, "utf16le").digest("hex")

export const witnessOf = (digest: string): string => `${digest}.witness`

export const piecesOf = (digest: string, { keyPieces: count = 0 }: Naming): Array<string> =>
  partKeys(digest, { name: `key-${count}`, count })

/** What a key in clear adds to a head. */
export const inlineBytesOf = ({ key }: Naming): number =>
  key === undefined ? 0 : Buffer.byteLength(JSON.stringify({ key }))

/** Says how a head with an inline value of that length can name the key, and stores the pieces if it takes any. */
export const storeKey = async (bucket: Bucket, key: string, valueBytes: number): Promise<Naming> => {
  const room = bucket.maxValueBytes - HEAD_BYTES - valueBytes
  if (inlineBytesOf({ key }) <= Math.min(room, MAX_INLINE_KEY_BYTES)) return { key }
  const bytes = Buffer.from(JSON.stringify(key))
  const naming = { keyPieces: Math.ceil(bytes.length / bucket.maxValueBytes) }
  // The count alone decides where the key is cut, so claims that store it at the same time agree.
  const size = Math.ceil(bytes.length / naming.keyPieces)
  for (const [at, piece] of piecesOf(digestOf(key), naming).entries())
    await bucket.put(piece, bytes.subarray(at * size, (at + 1) * size), valueBytes > size)
  return naming
}

const keyIn = (bytes: Buffer): string | undefined => {
  try {
    return String(JSON.parse(bytes.toString()))
  } catch {
    return undefined
  }
}

const loadKey = async (bucket: Bucket, digest: string, naming: Naming): Promise<string | undefined> => {
  if (!naming.keyPieces) return naming.key
  const joined = await join(bucket, piecesOf(digest, naming), (whole) => digestOf(keyIn(whole) ?? "") === digest)
  return joined && keyIn(joined.whole)
}

/** Throws if a key that has no head has a witness. It reads the head again, since a claim may have just stored both. */
export const checkNotLost = async (bucket: Bucket, digest: string): Promise<void> => {
  const witness = await bucket.get(witnessOf(digest))
  if (witness.bytes !== undefined && (await bucket.get(digest)).revision === 0)
    throw damaged("the key has held state, which the server has lost")
}

export const readKey = async (bucket: Bucket, digest: string): ReturnType<typeof readValue> => {
  const found = await readValue(bucket, digest)
  if (found.revision === 0) await checkNotLost(bucket, digest)
  return found
}

export const readListed = async (bucket: Bucket, digest: string): Promise<Array<Listed>> => {
  const { head, value } = await readKey(bucket, digest)
  if (!head || !value) return []
  const key = await loadKey(bucket, digest, head)
  return [key === undefined ? { digest, value } : { key, value }]
}

/** Witnesses count too, so that a listing reports a key that was lost, and does not leave it out. */
export const allDigests = async (bucket: Bucket): Promise<Array<string>> => {
  const names = [...(await bucket.count("*")), ...(await bucket.count(witnessOf("*")))]
  return [...new Set(names.map(([name]) => name.split(".")[0]!))].filter((name) => DIGEST.test(name))
}
