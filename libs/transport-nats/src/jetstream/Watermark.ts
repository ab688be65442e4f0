/**
 * Detects a bucket that has gone backwards, as when its server lost the end of its data or was restored from a backup.
 *
 * A key's revision only rises. So each node remembers its latest write, and checks that it is still there at each claim
 * and each reconnect. A node that finds it missing puts a mark in the bucket. While the mark is there, no node and no
 * later run claims any key, since any key may be stale.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { type Bucket, type Entry } from "./Bucket.ts"
import { RETRY_MILLIS } from "./Requests.ts"

/** The mark's key. It cannot clash with an actor's key, since those are hashes. Its value describes the loss. */
const MARK = "gone-backwards"

/** How long a server of a cluster may be behind before that counts as a loss. */
const CATCH_UP_MILLIS = 10_000

export class Watermark {
  readonly #bucket: Bucket
  #latest: Entry | undefined
  /**
   * The writes that have yet to be confirmed. A later write proves nothing, since it may have been made after the loss.
   */
  readonly #doubted = new Set<Entry>()
  #checking: Promise<void> | undefined

  constructor(bucket: Bucket) {
    this.#bucket = bucket
    // Check at once, so that the mark protects other nodes too. The error is reported by this node's next claim.
    bucket.requests.onReconnect = () => {
      this.#checking = undefined
      this.check().catch(() => {})
    }
  }

  /** Takes note of a head that the server has acknowledged. */
  raise(written: Entry): void {
    if (written.revision > (this.#latest?.revision ?? 0)) this.#latest = written
  }

  /** Throws if the bucket has gone backwards. Concurrent callers share one check. */
  check(): Promise<void> {
    this.#checking ??= this.#check().finally(() => (this.#checking = undefined))
    return this.#checking
  }

  /** Marks the bucket and throws, unless the key has reached that revision. */
  async expect({ key, revision }: Entry): Promise<void> {
    let found = await this.#bucket.get(key)
    const patience = this.#bucket.isReplicated ? CATCH_UP_MILLIS : 0
    for (let waited = 0; found.revision < revision && waited < patience; waited += RETRY_MILLIS) {
      await sleep(RETRY_MILLIS)
      found = await this.#bucket.get(key)
    }
    if (found.revision >= revision) return
    const now = found.revision === 0 ? "missing" : `at revision ${found.revision}`
    const details = `the key ${key} had reached revision ${revision}, and on ${new Date().toISOString()} it was ${now}`
    await this.#bucket.put(MARK, Buffer.from(details))
    // From here on the mark alone decides, so that deleting it lets this node go on too.
    this.#latest = undefined
    this.#doubted.clear()
    throw this.#goneBackwards(details)
  }

  async #check(): Promise<void> {
    if (this.#latest) this.#doubted.add(this.#latest)
    const confirm = (written: Entry) => this.expect(written).then(() => this.#doubted.delete(written))
    const [{ bytes }] = await Promise.all([this.#bucket.get(MARK), Promise.all([...this.#doubted].map(confirm))])
    if (bytes) throw this.#goneBackwards(Buffer.from(bytes).toString())
  }

  #goneBackwards(details: string): Error {
    return new Error(
      `the bucket has gone backwards, and has lost acknowledged writes: ${details}. Restore it from a backup, or run \`nats kv del ${this.#bucket.name} ${MARK}\` to go on with what is left.`,
    )
  }
}
