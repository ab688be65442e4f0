/**
 * The side records of a bucket. Each is a value (values.ts) under `side.FOLDER.NAME`, and has the revision of its head.
 *
 * A removal leaves a marker, which is a head with no value, because a server before 2.10 can bring a deleted message back
 * after a kill. It first stores a note under `removed.FOLDER.NAME`, by which a later sweep finds the marker and deletes it.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { checkSideNames, type SideRecord } from "tutti/plugin"
import type { Bucket } from "./Bucket.ts"
import { encode, HEAD_BYTES } from "./head.ts"
import { RETRY_MILLIS } from "./Requests.ts"
import {
  contested,
  discard,
  type Found,
  MAX_ATTEMPTS,
  partKeys,
  readHead,
  readValue,
  scatter,
  uniqueName,
} from "./values.ts"

/** The heads that a listing reads at once. */
const HEADS_PER_BATCH = 32

export const SIDE = "side"
export const REMOVED = "removed"

const NOTE = Buffer.from("This side record has been removed.")

/** A bucket may hold the keys of other programs too. */
export const isNote = (bytes: Uint8Array | undefined): boolean => bytes !== undefined && NOTE.equals(bytes)

const keyOf = (folder: string, name: string): string => {
  checkSideNames(folder, name)
  return `${SIDE}.${folder}.${name}`
}

const revisionOf = ({ head, revision }: Found): string | undefined =>
  head?.value || head?.parts ? String(revision) : undefined

/** Puts a value, or with none a marker, in the place of a head. It returns the new revision, unless another writer won. */
const replace = async (bucket: Bucket, key: string, old: Found, value?: Uint8Array): Promise<number | undefined> => {
  const owner = uniqueName()
  const isLarge = value !== undefined && value.length > Math.max(0, bucket.maxValueBytes - HEAD_BYTES)
  const { parts, held = [] } = isLarge ? await scatter(bucket, key, value) : {}
  const head = encode({ owner, parts, value: parts ? undefined : value })
  const freesAsMuch = (value?.length ?? 0) <= (old.head?.value?.length ?? 0) && old.revision > 0
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const revision = await bucket.swap(key, old.revision, head, freesAsMuch)
    // A try whose answer was lost may have been applied.
    const now = revision === undefined ? await readHead(bucket, key) : { head: { owner }, revision }
    if (now.head?.owner === owner) {
      await Promise.all([
        bucket.keepsReplaced && old.revision > 0 && bucket.remove({ key, revision: old.revision }),
        bucket.tidy(partKeys(key, old.head?.parts), now.revision),
      ])
      return now.revision
    }
    if (now.revision > old.revision) await discard(bucket, held)
    if (now.revision !== old.revision) return undefined
    // A stale read: in a cluster of servers, one that has just lost or won the leadership may be behind.
    await sleep(RETRY_MILLIS)
  }
  throw contested()
}

export const readSide = async (bucket: Bucket, folder: string, name: string): Promise<SideRecord | undefined> => {
  const { value, revision } = await readValue(bucket, keyOf(folder, name))
  return value && { value, revision: String(revision) }
}

export const listSide = async (bucket: Bucket, folder: string): Promise<Array<string>> => {
  checkSideNames(folder)
  const left = [...new Map(await bucket.count(`${SIDE}.${folder}.*`)).keys()]
  const names: Array<string> = []
  const add = async (key: string) => revisionOf(await readHead(bucket, key)) && names.push(key.split(".")[2]!)
  while (left.length > 0) await Promise.all(left.splice(-HEADS_PER_BATCH).map(add))
  return names
}

export const swapSide = async (
  bucket: Bucket,
  folder: string,
  name: string,
  expected: string | undefined,
  value: Uint8Array,
): Promise<string | undefined> => {
  const key = keyOf(folder, name)
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const old = await readHead(bucket, key)
    if (revisionOf(old) !== expected) return undefined
    const revision = await replace(bucket, key, old, value)
    if (revision !== undefined) return String(revision)
  }
  throw contested()
}

export const removeSide = async (bucket: Bucket, folder: string, name: string, expected?: string): Promise<boolean> => {
  const key = keyOf(folder, name)
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const old = await readHead(bucket, key)
    if (expected !== undefined && revisionOf(old) !== expected) return false
    if (revisionOf(old) === undefined) return true
    await bucket.put(`${REMOVED}.${folder}.${name}`, NOTE, true)
    if ((await replace(bucket, key, old)) !== undefined) return true
  }
  throw contested()
}
