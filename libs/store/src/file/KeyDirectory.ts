/**
 * The directory of one key. It holds numbered, immutable records, of which the highest counts. The next record is made
 * by a hard link, which fails if the name exists. That is a compare-and-set with no lock, so a frozen writer blocks
 * nobody.
 */
import { createHash } from "node:crypto"
import { link, readdir, rm } from "node:fs/promises"
import { join } from "node:path"
import type { FencingToken } from "tutti/plugin"
import { codeOf, ifThere, makeDirectory, readWhole, syncDirectory, uniqueName, writeSynced } from "../disk.ts"
import { Damaged, frame, readFrames, signature } from "../frames.ts"

export interface Head {
  /** The key in clear, only for people who look through the files. */
  readonly key: string
  /** The unique name of the claim that may write. */
  readonly owner: string
  /** The owner's fencing token. `rank` is its name in the stored format. */
  readonly rank?: FencingToken | undefined
  /** The journal that may hold later values. */
  readonly journal?: string | undefined
}

export interface Entry extends Head {
  readonly value: Uint8Array | undefined
}

export interface Revision extends Entry {
  readonly number: number
}

/**
 * Names a key's directory. Keys cannot be file names: they may be too long, or differ only in case. They are hashed as
 * UTF-16, since UTF-8 would merge those that differ in a lone surrogate.
 */
export const digestOf = (key: string): string => createHash("sha256").update(key, "utf16le").digest("hex")

const highest = (names: ReadonlyArray<string>): number =>
  Math.max(0, ...names.filter((name) => /^[1-9]\d{0,14}$/.test(name)).map(Number))

const decode = (path: string, bytes: Buffer): Entry => {
  const [head, value] = readFrames(path, "record", bytes)
  if (!head || !value) throw new Damaged(path, "is cut short")
  const { key, owner, rank, journal, isEmpty } = JSON.parse(head.toString())
  if (typeof owner !== "string" || !/^[0-9a-f]*$/.test(journal ?? "")) throw new Damaged(path, "is no record")
  return { key, owner, rank, journal, value: isEmpty ? undefined : value }
}

const encode = ({ key, owner, rank, journal, value }: Entry): Array<Uint8Array> => [
  signature("record"),
  ...frame(Buffer.from(JSON.stringify({ key, owner, rank, journal, isEmpty: value === undefined }))),
  ...(value ? frame(value) : frame()),
]

export class KeyDirectory {
  readonly digest: string
  readonly path: string

  constructor(root: string, digest: string) {
    this.digest = digest
    this.path = join(root, "keys", digest.slice(0, 2), digest.slice(2))
  }

  async read(): Promise<Revision | undefined> {
    for (let missing = 0; ; ) {
      const number = highest((await ifThere(readdir(this.path))) ?? [])
      if (number === 0) return undefined
      const path = join(this.path, String(number))
      if (number === missing) throw new Damaged(path, "cannot be opened")
      const bytes = await ifThere(readWhole(path))
      if (bytes) return { ...decode(path, bytes), number }
      missing = number
    }
  }

  /** Publishes record `number + 1`. Returns false if another writer made it first, or has made a higher one since. */
  async publishAfter(number: number, entry: Entry): Promise<boolean> {
    if (number === 0) await makeDirectory(this.path)
    const name = String(number + 1)
    const draft = join(this.path, `${name}.${uniqueName()}.draft`)
    try {
      await writeSynced(draft, "wx", encode(entry))
      if (!(await this.#link(draft, name))) return false
    } finally {
      await rm(draft, { force: true })
    }
    await syncDirectory(this.path)
    // Old records are removed, so a writer that was frozen for long can link an old number again. That is never the
    // highest, which is how it finds out.
    const names = await readdir(this.path)
    if (highest(names) !== number + 1) return false
    const outdated = names.filter((other) => other !== name && Number.parseInt(other, 10) <= number + 1)
    await Promise.all(outdated.map((other) => rm(join(this.path, other), { force: true })))
    return true
  }

  /** Returns false if the name exists, or if the writer that won the race has removed our draft. */
  #link(draft: string, name: string): Promise<boolean> {
    return link(draft, join(this.path, name)).then(
      () => true,
      (error) => (["EEXIST", "ENOENT"].includes(codeOf(error) ?? "") ? false : Promise.reject(error)),
    )
  }
}
