/**
 * Garbage collection of old heads and parts: those that a crashed worker or server did not get to remove, and those
 * that a server before 2.10 brings back after a kill. It is safe beside any writer, since it removes only messages that
 * are older than their key's current head, and the markers of side records, which mean the same as no head.
 */
import { setTimeout as sleep } from "node:timers/promises"
import type { Bucket } from "./Bucket.ts"
import { decode } from "./head.ts"
import { DIGEST } from "./keys.ts"
import { isNote, REMOVED, SIDE } from "./side.ts"

/** How long the marker of a removed side record stays. By then a server has synced the deletion of what it hides. */
const MARKER_MILLIS = 5 * 60_000

const PART_KEY = new RegExp(`^([0-9a-f]{64}|${SIDE}\\.[^.]+\\.[^.]+)\\.([0-9a-f]{24})\\.\\d+$`)

const sweepHeads = async (bucket: Bucket, pattern: string): Promise<void> => {
  for (const [key, values] of await bucket.count(pattern))
    if (values > 1) {
      const { bytes, revision } = await bucket.get(key)
      if (DIGEST.test(key) || (bytes && decode(bytes))) await bucket.removeBefore(key, revision)
    }
}

const sweepParts = async (bucket: Bucket, pattern: string): Promise<void> => {
  const families = new Map<string, Array<{ readonly key: string; readonly name: string }>>()
  for (const [key] of await bucket.count(`${pattern}.*.*`)) {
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
    for (const { key, name } of parts) if (name !== head?.parts?.name) await bucket.removeBefore(key, revision)
  }
}

/** Deletes the markers that were left before that time, and their notes. */
export const sweepMarkers = async (bucket: Bucket, before = Date.now() - MARKER_MILLIS): Promise<void> => {
  for (const [noteKey] of await bucket.count(`${REMOVED}.*.*`)) {
    const note = await bucket.get(noteKey)
    if (note.storedAt > before || !isNote(note.bytes)) continue
    const key = noteKey.replace(REMOVED, SIDE)
    const { bytes, revision, storedAt } = await bucket.get(key)
    const head = bytes && decode(bytes)
    if (head && !head.value && !head.parts) {
      // If a value has come back, the marker must hide it for another while.
      if (storedAt > before || (await bucket.removeBefore(key, revision)) > 0) continue
      await bucket.remove({ key, revision })
    }
    await bucket.removeBefore(noteKey, note.revision + 1)
  }
}

/** Sweeps everything once, and then the markers again and again, until the signal. */
export const keepSweeping = async (bucket: Bucket, signal: AbortSignal, onError: (error: unknown) => void) => {
  const sweepOnce = async (): Promise<void> => {
    for (const pattern of ["*", `${SIDE}.*.*`]) {
      await sweepParts(bucket, pattern)
      if (bucket.keepsReplaced) await sweepHeads(bucket, pattern)
    }
  }
  await sweepOnce().catch(onError)
  while (!signal.aborted) {
    await sweepMarkers(bucket).catch(onError)
    await sleep(MARKER_MILLIS, undefined, { signal, ref: false }).catch(() => {})
  }
}
