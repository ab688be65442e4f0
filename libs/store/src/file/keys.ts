/** Where the file store keeps a key, and how its value is read without a claim. */
import { createHash } from "node:crypto"
import { readdir } from "node:fs/promises"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type { Listed, StoreFailed } from "tutti/plugin"
import { onDisk } from "../disk.ts"
import type { Written } from "./Journal.ts"
import { contested, MAX_ATTEMPTS, RecordDirectory, type Revision } from "./RecordDirectory.ts"

/** The keys that a listing reads at once, and so holds in memory. */
const KEYS_PER_BATCH = 64

/** Gives the last value of each key in a journal, by digest, and fences nobody. */
export type Peek = (journal: string) => Promise<ReadonlyMap<string, Written>>

/**
 * Names a key's directory. Keys cannot be file names: they may be too long, or differ only in case. They are hashed as
 * UTF-16, since UTF-8 would merge those that differ in a lone surrogate.
 */
export const digestOf = (key: string): string => createHash("sha256").update(key, "utf16le").digest("hex")

export const directoryOf = (root: string, digest: string): RecordDirectory =>
  new RecordDirectory(root, "keys", digest.slice(0, 2), digest.slice(2))

/** A key's highest record, with the value that its journal has for it. */
export const currentRecord = async (root: string, digest: string, peek: Peek): Promise<Revision | undefined> => {
  const directory = directoryOf(root, digest)
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const record = await directory.read()
    if (record?.journal === undefined) return record
    const written = (await peek(record.journal)).get(digest)
    if (written?.number === record.number) return { ...record, value: written.value }
    // The journal may have had a value that has gone into a later record since.
    if ((await directory.number()) === record.number) return record
  }
  throw contested()
}

export const listKeys = Effect.fnUntraced(function* (
  root: string,
  peek: Peek,
  take: (batch: ReadonlyArray<Listed>) => Effect.Effect<void>,
): Effect.fn.Return<void, StoreFailed> {
  const keys = join(root, "keys")
  const journals = new Map<string, ReturnType<Peek>>()
  const peekOnce: Peek = (name) => journals.get(name) ?? journals.set(name, peek(name)).get(name)!
  const namesIn = (path: string, pattern: RegExp) =>
    onDisk(`list ${path}`, async () => (await readdir(path)).filter((name) => pattern.test(name)))
  const listed = async (digest: string): Promise<Array<Listed>> => {
    const { key, value } = (await currentRecord(root, digest, peekOnce)) ?? {}
    return value ? [key === undefined ? { digest, value } : { key, value }] : []
  }
  for (const start of yield* namesIn(keys, /^[0-9a-f]{2}$/)) {
    const rests = [...new Set(yield* namesIn(join(keys, start), /^[0-9a-f]{62}$/))]
    while (rests.length > 0) {
      const digests = rests.splice(-KEYS_PER_BATCH).map((rest) => start + rest)
      const batch = (yield* onDisk(`list ${keys}`, () => Promise.all(digests.map(listed)))).flat()
      if (batch.length > 0) yield* take(batch)
    }
  }
})
