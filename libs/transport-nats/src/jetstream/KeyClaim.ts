/**
 * One claim of one key. The key's head (head.ts) is the record that names its owner. It changes only by compare-and-set
 * on its revision, so the server itself does the fencing. Beside the head, the bucket holds:
 *
 * - `KEY.NAME.N`: the parts of a value that is too large for the head.
 * - `KEY.witness`: a marker that is stored once, before the first value. It tells a key that was lost from a new one.
 *
 * A claim is new until `take` has put its name on the head. It then owns the key, and is fenced for good once another
 * claim has done the same.
 *
 * Invariants
 *
 * - A claim whose fencing token is older than the head's never takes the key.
 * - A write succeeds only on a head that this claim wrote. After a conflict it reads the head again, because the
 *   conflict may be with its own earlier try, whose answer was lost.
 * - Parts are stored before the head that names them, so a value changes whole or not at all.
 * - Once a later head does not name a part, no head ever will, so anyone may remove it.
 */
import { createHash, randomBytes } from "node:crypto"
import { setTimeout as sleep } from "node:timers/promises"
import { crc32 } from "node:zlib"
import { checkToken, type FencingToken } from "tutti/plugin"
import { type Bucket, type Entry } from "./Bucket.ts"
import { decode, encode, HEAD_BYTES, type Head, type Parts } from "./head.ts"
import { RETRY_MILLIS } from "./Requests.ts"
import type { Watermark } from "./Watermark.ts"

/** This many conflicts in a row mean that programs are fighting for a key, or that the servers disagree. */
const MAX_ATTEMPTS = 100

const contested = (): Error =>
  new Error(`the server reported a conflict with another writer ${MAX_ATTEMPTS} times in a row.`)

const WITNESS = Buffer.from("This key has held state.")

const uniqueName = (): string => randomBytes(12).toString("hex")

const damaged = (what: string): Error =>
  new Error(`${what}. Restore it from a backup, or purge the key to give up what it held.`)

export class KeyClaim {
  /** The key's digest, since NATS allows few characters. It hashes UTF-16, as UTF-8 would merge lone surrogates. */
  readonly key: string
  readonly #bucket: Bucket
  readonly #watermark: Watermark
  readonly #owner = uniqueName()
  readonly #token: FencingToken | undefined
  #revision = 0
  /** The length of the value that the head holds itself. */
  #inlineBytes = 0
  #hasWitness: true | undefined
  /** The parts that the head names. */
  #held: ReadonlyArray<Entry> = []
  /** The removal of the previous head, which runs in the background. Only the next swap waits for it. */
  #tidying: Promise<void> | undefined

  constructor(bucket: Bucket, watermark: Watermark, key: string, token: FencingToken | undefined) {
    this.#bucket = bucket
    this.#watermark = watermark
    this.#token = token
    this.key = createHash("sha256").update(key, "utf16le").digest("hex")
  }

  /** Takes the key, by putting this claim's name on the head, and returns its value. */
  async take(): Promise<Uint8Array | undefined> {
    await this.#watermark.check()
    let refused = -1
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { head, revision } = await this.#read()
      if (revision === 0 && (await this.#isLost())) throw damaged("the key has held state, which the server has lost")
      checkToken(this.#token, head?.rank)
      const { parts, value, hasWitness } = head ?? {}
      this.#hasWitness = hasWitness
      this.#inlineBytes = value?.length ?? 0
      // A stale read: in a cluster of servers, one that has just lost or won the leadership may be behind.
      if (revision <= refused) await sleep(RETRY_MILLIS)
      if (!(await this.#swap(revision, { parts, value }))) {
        refused = revision
        continue
      }
      if (!parts) return value
      const whole = (await this.#gather(parts)) ?? (await this.#gather(parts))
      if (whole) return whole
      // A later owner may have replaced the parts as they were being read.
      if ((await this.#read()).head?.owner === this.#owner) throw damaged("a part of the value is missing or damaged")
    }
    throw contested()
  }

  async write(value: Uint8Array): Promise<"stored" | "fenced"> {
    if (!this.#hasWitness) await this.#bucket.put(`${this.key}.witness`, WITNESS, this.#inlineBytes > value.length)
    this.#hasWitness = true
    const held: Array<Entry> = []
    const parts = value.length + HEAD_BYTES > this.#bucket.maxValueBytes ? await this.#scatter(value, held) : undefined
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.#swap(this.#revision, { parts, value: parts ? undefined : value })) {
        await this.#discard(this.#held)
        this.#held = held
        return "stored"
      }
      // A try whose answer was lost may have been applied, so a conflict alone does not prove that we are fenced.
      const { head, revision } = await this.#read()
      if (revision <= this.#revision) {
        await this.#watermark.expect({ key: this.key, revision: this.#revision })
        await sleep(RETRY_MILLIS)
        continue
      }
      if (!head) throw new Error("its record has been removed.")
      const namesOurParts = head.parts?.name === parts?.name
      if (head.owner !== this.#owner) {
        if (!namesOurParts) await this.#discard(held)
        return "fenced"
      }
      this.#advanceTo(this.#revision, revision)
      // An earlier write of ours that had failed was applied after all. A sweep may remove parts that are older than
      // that head, so ours must be stored again.
      if (!namesOurParts && held.some((part) => part.revision < revision)) {
        await this.#discard(held)
        return this.write(value)
      }
    }
    throw contested()
  }

  /** Reads the head. Bytes can be damaged in transit, so only a second bad checksum is blamed on the store. */
  async #read(isLastTry = false): Promise<{ readonly head: Head | undefined; readonly revision: number }> {
    const { bytes, revision } = await this.#bucket.get(this.key)
    const head = bytes && decode(bytes)
    if (head || !bytes) return { head, revision }
    if (isLastTry) throw damaged("the record is damaged")
    return this.#read(true)
  }

  /**
   * Whether the key has a witness but no head. It reads the head last, since another claim may have just stored both.
   */
  async #isLost(): Promise<boolean> {
    const witness = await this.#bucket.get(`${this.key}.witness`)
    return witness.bytes !== undefined && (await this.#bucket.get(this.key)).revision === 0
  }

  async #swap(from: number, contents: Pick<Head, "parts" | "value">): Promise<boolean> {
    const head = encode({ ...contents, owner: this.#owner, rank: this.#token, hasWitness: this.#hasWitness })
    const inlineBytes = contents.value?.length ?? 0
    const revision = await this.#bucket.swap(this.key, from, head, from > 0 && inlineBytes <= this.#inlineBytes)
    if (revision === undefined) return false
    this.#inlineBytes = inlineBytes
    await this.#tidying
    this.#advanceTo(from, revision)
    return true
  }

  #advanceTo(from: number, revision: number): void {
    const { key } = this
    this.#revision = revision
    this.#watermark.raise({ key, revision })
    if (this.#bucket.keepsReplaced && from > 0) this.#tidying = this.#bucket.remove({ key, revision: from })
  }

  /** Stores a large value in parts, and adds each to `held`. */
  async #scatter(value: Uint8Array, held: Array<Entry>): Promise<Parts> {
    const size = this.#bucket.maxValueBytes
    const parts = { name: uniqueName(), count: Math.ceil(value.length / size), checksum: crc32(value) }
    try {
      for (let at = 0; at < parts.count; at++) {
        const key = `${this.key}.${parts.name}.${at}`
        held.push({ key, revision: await this.#bucket.put(key, value.subarray(at * size, (at + 1) * size)) })
      }
      return parts
    } catch (error) {
      // Not awaited, since a stuck server would delay the error.
      void this.#discard(held)
      throw error
    }
  }

  async #gather({ name, count, checksum }: Parts): Promise<Uint8Array | undefined> {
    const pieces: Array<Uint8Array> = []
    const held: Array<Entry> = []
    for (let at = 0; at < count; at++) {
      const key = `${this.key}.${name}.${at}`
      const { bytes, revision } = await this.#bucket.get(key)
      if (!bytes) return undefined
      pieces.push(bytes)
      held.push({ key, revision })
    }
    this.#held = held
    const whole = Buffer.concat(pieces)
    return crc32(whole) === checksum ? whole : undefined
  }

  async #discard(parts: ReadonlyArray<Entry>): Promise<void> {
    await Promise.all(parts.map((part) => this.#bucket.remove(part)))
  }
}
