/**
 * How a value is kept under a key of the bucket: in its head (head.ts) or, if it is too large, in parts `KEY.NAME.N`.
 *
 * - Parts are stored before the head that names them, so a value changes whole or not at all.
 * - Once a later head does not name a part, no head ever will, so anyone may remove it.
 */
import { randomBytes } from "node:crypto"
import { crc32 } from "node:zlib"
import type { Bucket, Entry } from "./Bucket.ts"
import { decode, type Head, type Parts } from "./head.ts"

/** This many conflicts in a row mean that programs are fighting for a key, or that the servers disagree. */
export const MAX_ATTEMPTS = 100

export const contested = (): Error =>
  new Error(`the server reported a conflict with another writer ${MAX_ATTEMPTS} times in a row.`)

export const uniqueName = (): string => randomBytes(12).toString("hex")

export const damaged = (what: string): Error =>
  new Error(`${what}. Restore it from a backup, or purge the key to give up what it held.`)

export const partIsMissing = (): Error => damaged("a part of the value is missing or damaged")

export interface Found {
  readonly head: Head | undefined
  readonly revision: number
}

/** Bytes can be damaged in transit, so only a second bad checksum is blamed on the store. */
export const readHead = async (bucket: Bucket, key: string, isLastTry = false): Promise<Found> => {
  const { bytes, revision } = await bucket.get(key)
  const head = bytes && decode(bytes)
  if (head || !bytes) return { head, revision }
  if (isLastTry) throw damaged("the record is damaged")
  return readHead(bucket, key, true)
}

export const partKeys = (key: string, parts: Omit<Parts, "checksum"> | undefined): Array<string> =>
  parts ? Array.from({ length: parts.count }, (_, at) => `${key}.${parts.name}.${at}`) : []

export const discard = async (bucket: Bucket, entries: ReadonlyArray<Entry>): Promise<void> => {
  await Promise.all(entries.map((entry) => bucket.remove(entry)))
}

/** Stores a large value in parts. */
export const scatter = async (bucket: Bucket, key: string, value: Uint8Array) => {
  const size = bucket.maxValueBytes
  const parts: Parts = { name: uniqueName(), count: Math.ceil(value.length / size), checksum: crc32(value) }
  const held: Array<Entry> = []
  try {
    for (const [at, part] of partKeys(key, parts).entries())
      held.push({ key: part, revision: await bucket.put(part, value.subarray(at * size, (at + 1) * size)) })
    return { parts, held }
  } catch (error) {
    // Not awaited, since a stuck server would delay the error.
    void discard(bucket, held)
    throw error
  }
}

interface Gathered {
  readonly whole: Buffer
  readonly held: ReadonlyArray<Entry>
}

/** Joins the values of some keys. It returns undefined if one is missing, or if the whole is unsound twice. */
export const join = async (
  bucket: Bucket,
  keys: ReadonlyArray<string>,
  isSound: (whole: Buffer) => boolean,
  isLastTry = false,
): Promise<Gathered | undefined> => {
  const pieces: Array<Uint8Array> = []
  const held: Array<Entry> = []
  for (const key of keys) {
    const { bytes, revision } = await bucket.get(key)
    if (!bytes) break
    pieces.push(bytes)
    held.push({ key, revision })
  }
  const whole = Buffer.concat(pieces)
  if (pieces.length === keys.length && isSound(whole)) return { whole, held }
  return isLastTry ? undefined : join(bucket, keys, isSound, true)
}

export const gather = (bucket: Bucket, key: string, parts: Parts): Promise<Gathered | undefined> =>
  join(bucket, partKeys(key, parts), (whole) => crc32(whole) === parts.checksum)

/** Reads a key's head and value, and changes nothing. */
export const readValue = async (
  bucket: Bucket,
  key: string,
): Promise<Found & { readonly value: Uint8Array | undefined }> => {
  let found = await readHead(bucket, key)
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { head, revision } = found
    if (!head?.parts) return { head, revision, value: head?.value }
    const gathered = await gather(bucket, key, head.parts)
    if (gathered) return { head, revision, value: gathered.whole }
    // A writer may have replaced the parts as they were being read.
    found = await readHead(bucket, key)
    if (found.revision === revision) throw partIsMissing()
  }
  throw contested()
}
