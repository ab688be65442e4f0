/**
 * Refuses writes that come near a quota, on servers before 2.10. Those accept the write that crosses a quota, and then
 * lose data: past a bucket's max_bytes they remove its oldest value, and past an account's they lose track of the key.
 */

import { setTimeout as sleep } from "node:timers/promises"
import type { JetStreamManager, StreamConfig } from "nats"
import { RETRY_MILLIS } from "./Requests.ts"

/** The part of a quota that is left for the writes which other nodes have under way. */
const SPARE_SHARE = 0.1

/** What is left even by writes that replace as much as they add. Those go one at a time, so they need less. */
const LAST_SHARE = 0.02

/** Such a write looks for room this often, since the value that the one before it replaced may not have gone yet. */
const REPLACING_ATTEMPTS = 5

/** Ample for a message's subject, headers and framing. */
const OVERHEAD_BYTES = 512

interface Quota {
  readonly limit: number
  readonly used: number
}

type ReadQuota = () => Promise<Quota>

export const BUCKET_IS_FULL = "the bucket is full. Raise the store's `maxBytes`. What was stored before is intact."

const ACCOUNT_IS_FULL = "the account has used up its storage in JetStream. Raise its limit, or remove other streams."

export class Headroom {
  /** Each quota, with what to say when it is spent. */
  readonly #quotas: ReadonlyArray<readonly [ReadQuota, string]>
  /** Running totals of the writes that this node has admitted, and of those among them that have ended. */
  #begunBytes = 0
  #endedBytes = 0
  /** The last of the writes that wait for the spare part. */
  #replacing: Promise<unknown> = Promise.resolve()

  private constructor(quotas: ReadonlyArray<readonly [ReadQuota, string]>) {
    this.#quotas = quotas
  }

  /** Returns undefined if neither the bucket nor its account has a quota. */
  static async of(manager: JetStreamManager, { name, max_bytes, num_replicas, storage }: StreamConfig) {
    const ofBucket = async (): Promise<Quota> => {
      const { config, state } = await manager.streams.info(name)
      return { limit: config.max_bytes, used: state.bytes }
    }
    const ofAccount = async (): Promise<Quota> => {
      const account = await manager.getAccountInfo()
      const usage = account.tiers?.[`R${num_replicas}` as "R1"] ?? account
      return storage === "memory"
        ? { limit: usage.limits.max_memory, used: usage.memory }
        : { limit: usage.limits.max_storage, used: usage.storage }
    }
    const quotas: Array<readonly [ReadQuota, string]> = []
    if (max_bytes > 0) quotas.push([ofBucket, BUCKET_IS_FULL])
    if ((await ofAccount()).limit > 0) quotas.push([ofAccount, ACCOUNT_IS_FULL])
    return quotas.length > 0 ? new Headroom(quotas) : undefined
  }

  /**
   * Makes the write if there is room for it, and otherwise throws an error that names the quota. A write that
   * `replaces` as much as it adds may use the spare share, or a full bucket could be neither read nor made smaller.
   */
  async admit<A>(length: number, write: () => Promise<A>, replaces: boolean): Promise<A> {
    const bytes = length + OVERHEAD_BYTES
    const refusal = await this.#reserve(bytes, SPARE_SHARE)
    if (!refusal) return this.#release(bytes, write())
    if (!replaces) throw refusal
    const written = this.#replacing.then(() => this.#squeezeIn(bytes, write))
    this.#replacing = written.catch(() => {})
    return written
  }

  async #squeezeIn<A>(bytes: number, write: () => Promise<A>): Promise<A> {
    for (let attempt = 1; ; attempt++) {
      const refusal = await this.#reserve(bytes, LAST_SHARE)
      if (!refusal) return this.#release(bytes, write())
      if (attempt === REPLACING_ATTEMPTS) throw refusal
      await sleep(RETRY_MILLIS)
    }
  }

  /** Counts the bytes as on their way, unless that would leave less than that share of a quota free. */
  async #reserve(bytes: number, freeShare: number): Promise<Error | undefined> {
    const countedBytes = this.#endedBytes
    const quotas = await Promise.all(this.#quotas.map(async ([read, refusal]) => ({ ...(await read()), refusal })))
    const comingBytes = this.#begunBytes - countedBytes + bytes
    const spent = quotas.find(({ limit, used }) => limit > 0 && used + comingBytes > limit * (1 - freeShare))
    if (spent) return new Error(spent.refusal)
    this.#begunBytes += bytes
    return undefined
  }

  #release<A>(bytes: number, written: Promise<A>): Promise<A> {
    return written.finally(() => (this.#endedBytes += bytes))
  }
}
