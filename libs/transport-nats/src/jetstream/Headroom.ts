/**
 * Keeps writes clear of a quota, on servers before 2.10. Those let in the write that crosses one, and then make room:
 * for a bucket's max_bytes they remove its oldest value, and for an account's they lose track of the key.
 */
import type { JetStreamManager, StreamConfig } from "nats"

/** The part of a quota that is left for the writes which other nodes have under way. */
const SPARE_SHARE = 0.1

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
  /** Of all the writes that this node has let through, and of those among them that have ended. */
  #begunBytes = 0
  #endedBytes = 0

  private constructor(quotas: ReadonlyArray<readonly [ReadQuota, string]>) {
    this.#quotas = quotas
  }

  /** Gives nothing where there is no quota. */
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

  /** Makes the write if there is room for it, and else throws with a sentence. */
  async admit<A>(length: number, write: () => Promise<A>): Promise<A> {
    const bytes = length + OVERHEAD_BYTES
    const countedBytes = this.#endedBytes
    const quotas = await Promise.all(this.#quotas.map(async ([read, refusal]) => ({ ...(await read()), refusal })))
    const comingBytes = this.#begunBytes - countedBytes + bytes
    for (const { limit, used, refusal } of quotas)
      if (limit > 0 && used + comingBytes > limit * (1 - SPARE_SHARE)) throw new Error(refusal)
    this.#begunBytes += bytes
    return write().finally(() => (this.#endedBytes += bytes))
  }
}
