/**
 * One claim of one key. The key's head (head.ts) is the record that names its owner. It changes only by compare-and-set
 * on its revision, so the server itself does the fencing.
 *
 * A claim is new until it has put its name on the head: in `take` or, if it is lazy and there is no head, in its first
 * write. It then owns the key, and is fenced for good once another claim has done the same.
 *
 * Invariants
 *
 * - A claim whose fencing token is older than the head's never takes the key.
 * - A write succeeds only on a head that this claim wrote. After a conflict it reads the head again, because the
 *   conflict may be with its own earlier try, whose answer was lost.
 * - A key that has had a head always has one, with a higher revision, which the witness and the watermark rely on. So a
 *   removal leaves a marker: a head with no key and no value.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { checkToken, type FencingToken } from "tutti/plugin"
import type { Bucket, Entry } from "./Bucket.ts"
import { encode, HEAD_BYTES, type Head, type Naming } from "./head.ts"
import { checkNotLost, inlineBytesOf, piecesOf, storeKey, witnessOf } from "./keys.ts"
import { RETRY_MILLIS } from "./Requests.ts"
import { contested, discard, gather, MAX_ATTEMPTS, partIsMissing, readHead, scatter, uniqueName } from "./values.ts"
import type { Watermark } from "./Watermark.ts"

const WITNESS = Buffer.from("This key has held state.")

export class KeyClaim {
  readonly #digest: string
  /** Undefined when a value is restored by its digest alone. */
  readonly #key: string | undefined
  readonly #bucket: Bucket
  readonly #watermark: Watermark
  readonly #owner = uniqueName()
  readonly #token: FencingToken | undefined
  /** That of the head which it took over. A claim with no token of its own keeps it. */
  #foundToken: FencingToken | undefined
  /** That of the last head which this claim wrote, or 0 while it is new. */
  #revision = 0
  #naming: Naming = {}
  /** The length of the value that the head holds itself. */
  #inlineBytes = 0
  #hasWitness: true | undefined
  #isGivenUp = false
  /** The parts that the head names. */
  #held: ReadonlyArray<Entry> = []
  /** The removal of the previous head, which runs in the background. Only the next swap waits for it. */
  #tidying: Promise<void> | undefined

  constructor(bucket: Bucket, watermark: Watermark, digest: string, key?: string, token?: FencingToken) {
    this.#bucket = bucket
    this.#watermark = watermark
    this.#digest = digest
    this.#key = key
    this.#token = token
  }

  /** Takes the key, by putting this claim's name on the head, and returns its value. */
  async take(isLazy: boolean): Promise<Uint8Array | undefined> {
    await this.#watermark.check()
    let refused = -1
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { head, revision } = await readHead(this.#bucket, this.#digest)
      if (revision === 0) await checkNotLost(this.#bucket, this.#digest)
      if (revision === 0 && isLazy) return undefined
      checkToken(this.#token, head?.rank)
      this.#foundToken = head?.rank
      const { parts, value, hasWitness } = head ?? {}
      this.#hasWitness = hasWitness
      this.#inlineBytes = value?.length ?? 0
      await this.#name(head)
      // A stale read: in a cluster of servers, one that has just lost or won the leadership may be behind.
      if (revision <= refused) await sleep(RETRY_MILLIS)
      if (!(await this.#swap(revision, { parts, value }))) {
        refused = revision
        continue
      }
      if (!parts) return value
      const gathered = await gather(this.#bucket, this.#digest, parts)
      this.#held = gathered?.held ?? []
      if (gathered) return gathered.whole
      // A later owner may have replaced the parts as they were being read.
      if ((await readHead(this.#bucket, this.#digest)).head?.owner === this.#owner) throw partIsMissing()
    }
    throw contested()
  }

  async write(value: Uint8Array): Promise<"stored" | "fenced"> {
    const bucket = this.#bucket
    if (this.#isGivenUp || (this.#revision === 0 && !(await this.#makeHead()))) return "fenced"
    if (!this.#hasWitness) await bucket.put(witnessOf(this.#digest), WITNESS, this.#inlineBytes > value.length)
    this.#hasWitness = true
    const isLarge = value.length + HEAD_BYTES + inlineBytesOf(this.#naming) > bucket.maxValueBytes
    const { parts, held = [] } = isLarge ? await scatter(bucket, this.#digest, value) : {}
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.#swap(this.#revision, { parts, value: parts ? undefined : value })) {
        await discard(bucket, this.#held)
        this.#held = held
        return "stored"
      }
      const head = await this.#headAfterConflict()
      if (!head) continue
      const namesOurParts = head.parts?.name === parts?.name
      if (head.owner !== this.#owner) {
        if (!namesOurParts) await discard(bucket, held)
        return "fenced"
      }
      // An earlier write of ours that had failed was applied after all. A sweep may remove parts that are older than
      // that head, so ours must be stored again.
      if (!namesOurParts && held.some((part) => part.revision < this.#revision)) {
        await discard(bucket, held)
        return this.write(value)
      }
    }
    throw contested()
  }

  async remove(): Promise<void> {
    const [bucket, digest] = [this.#bucket, this.#digest]
    this.#isGivenUp = true
    if (this.#revision === 0) return
    const marker = encode({ owner: this.#owner })
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.#replace(this.#revision, marker, true)) {
        const rest = [witnessOf(digest), ...piecesOf(digest, this.#naming)]
        await Promise.all([this.#tidying, discard(bucket, this.#held), bucket.tidy(rest, this.#revision)])
        return
      }
      const head = await this.#headAfterConflict()
      if (head && head.owner !== this.#owner) return
    }
    throw contested()
  }

  /** Makes the head of a lazy claim, unless the key has gained one. It is empty, as the witness must follow a head. */
  async #makeHead(): Promise<boolean> {
    await this.#name(undefined)
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.#swap(0, {})) return true
      const head = await this.#headAfterConflict()
      if (head) return head.owner === this.#owner
    }
    throw contested()
  }

  /** Keeps the head's way to name the key, and finds one where it has none. */
  async #name({ key, keyPieces }: Naming = {}): Promise<void> {
    const needsName = key === undefined && keyPieces === undefined && this.#key !== undefined
    this.#naming = needsName ? await storeKey(this.#bucket, this.#key, this.#inlineBytes) : { key, keyPieces }
  }

  /**
   * A try whose answer was lost may have been applied, so a conflict alone does not prove that we are fenced. This
   * catches up with such a head of our own. It returns undefined if the server that it asked is behind.
   */
  async #headAfterConflict(): Promise<Head | undefined> {
    const { head, revision } = await readHead(this.#bucket, this.#digest)
    if (revision <= this.#revision) {
      await this.#watermark.expect({ key: this.#digest, revision: this.#revision })
      return sleep(RETRY_MILLIS, undefined)
    }
    if (!head) throw new Error("its record has been removed.")
    if (head.owner === this.#owner) this.#advanceTo(this.#revision, revision)
    return head
  }

  async #swap(from: number, contents: Pick<Head, "parts" | "value">): Promise<boolean> {
    const fields = { owner: this.#owner, rank: this.#token ?? this.#foundToken, hasWitness: this.#hasWitness }
    const head = encode({ ...contents, ...this.#naming, ...fields })
    const inlineBytes = contents.value?.length ?? 0
    const isSwapped = await this.#replace(from, head, from > 0 && inlineBytes <= this.#inlineBytes)
    if (isSwapped) this.#inlineBytes = inlineBytes
    return isSwapped
  }

  async #replace(from: number, head: Uint8Array, freesAsMuch: boolean): Promise<boolean> {
    const revision = await this.#bucket.swap(this.#digest, from, head, freesAsMuch)
    if (revision === undefined) return false
    await this.#tidying
    this.#advanceTo(from, revision)
    return true
  }

  #advanceTo(from: number, revision: number): void {
    const key = this.#digest
    this.#revision = revision
    this.#watermark.raise({ key, revision })
    if (this.#bucket.keepsReplaced && from > 0) this.#tidying = this.#bucket.remove({ key, revision: from })
  }
}
