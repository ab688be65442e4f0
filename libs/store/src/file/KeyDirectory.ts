/**
 * A key's directory. It holds numbered records that never change, of which the highest counts. A hard link makes the
 * next one, and fails if that is there already: a compare-and-set that needs no lock, so a frozen writer blocks nobody.
 */
import { createHash } from "node:crypto"
import { link, readdir, rm } from "node:fs/promises"
import { join } from "node:path"
import type { FencingToken } from "tutti/plugin"
import { codeOf, ifThere, makeDirectory, readWhole, syncDirectory, uniqueName, writeSynced } from "../disk.ts"
import { Damaged, frame, readFrames, signature } from "../frames.ts"

export interface Head {
  /** For people who look through the files. */
  readonly key: string
  /** The claim that may write. */
  readonly owner: string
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

/** Keys may differ only in case, be longer than a file's name, or hold lone surrogates, which UTF-8 would merge. */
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

  /** Makes the record that follows `number`. False means that another writer got there first, or has gone on since. */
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
    // Old numbers are removed, so a writer that was frozen for long can make one again. It is never the highest.
    const names = await readdir(this.path)
    if (highest(names) !== number + 1) return false
    const outdated = names.filter((other) => other !== name && Number.parseInt(other, 10) <= number + 1)
    await Promise.all(outdated.map((other) => rm(join(this.path, other), { force: true })))
    return true
  }

  /** The draft is gone where a writer that came first has cleared up. */
  #link(draft: string, name: string): Promise<boolean> {
    return link(draft, join(this.path, name)).then(
      () => true,
      (error) => (["EEXIST", "ENOENT"].includes(codeOf(error) ?? "") ? false : Promise.reject(error)),
    )
  }
}
