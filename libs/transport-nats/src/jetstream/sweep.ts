/**
 * Garbage collection of old heads and parts: those that a crashed worker or server did not get to remove, and those
 * that a server before 2.10 brings back after a kill. It is safe beside any writer, since it removes only messages that
 * are older than their key's current head.
 */
import type { Bucket } from "./Bucket.ts"
import { decode } from "./head.ts"

/** A bucket may hold the keys of other programs too. */
const HEAD_KEY = /^[0-9a-f]{64}$/
const PART_KEY = /^([0-9a-f]{64})\.([0-9a-f]{24})\.\d+$/

const removeBefore = async (bucket: Bucket, key: string, end: number): Promise<void> => {
  for (let revision = await bucket.next({ key, revision: 0 }); revision !== undefined && revision < end; ) {
    await bucket.remove({ key, revision })
    revision = await bucket.next({ key, revision })
  }
}

const sweepHeads = async (bucket: Bucket): Promise<void> => {
  for (const [key, values] of await bucket.count("*"))
    if (values > 1 && HEAD_KEY.test(key)) await removeBefore(bucket, key, (await bucket.get(key)).revision)
}

const sweepParts = async (bucket: Bucket): Promise<void> => {
  const families = new Map<string, Array<{ readonly key: string; readonly name: string }>>()
  for (const [key] of await bucket.count("*.*.*")) {
    const [, headKey, name] = PART_KEY.exec(key) ?? []
    if (headKey === undefined || name === undefined) continue
    if (!families.has(headKey)) families.set(headKey, [])
    families.get(headKey)?.push({ key, name })
  }
  for (const [headKey, parts] of families) {
    const { bytes, revision } = await bucket.get(headKey)
    const head = bytes && decode(bytes)
    // The parts of a damaged head may be all that is left of its value.
    if (bytes && !head) continue
    for (const { key, name } of parts) if (name !== head?.parts?.name) await removeBefore(bucket, key, revision)
  }
}

export const sweep = async (bucket: Bucket): Promise<void> => {
  await sweepParts(bucket)
  if (bucket.keepsReplaced) await sweepHeads(bucket)
}
