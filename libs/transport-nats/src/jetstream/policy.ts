/**
 * What a bucket's configuration must be for it to keep every acknowledged write.
 *
 * Servers before 2.10 record a removal lazily, so a key's earlier values come back after a kill. They then trim each key
 * to the bucket's history, but read their files in the order of text, with 10.blk before 9.blk. If the earlier value is
 * in the file that is read later, it is the latest value that they remove. So on such servers the history is endless,
 * and the store itself removes what it has replaced.
 */
import type { JetStreamManager, StreamConfig } from "nats"
import { messageOf } from "#host/carrier"
import { isTransient, type NatsFailure } from "./Requests.ts"

/** A history that is never reached. With no limit at all, the NATS tools would not recognize the stream as a bucket. */
export const ENDLESS_HISTORY = 2 ** 31 - 1

/** The smallest usable max_msg_size: enough for a head that names the parts of a value, with its headers. */
const MIN_MESSAGE_BYTES = 512

export const hasEndlessHistory = ({ max_msgs_per_subject: history }: StreamConfig): boolean =>
  history <= 0 || history >= ENDLESS_HISTORY

export const isBefore210 = (version = ""): boolean => /^2\.\d\./.test(version)

/**
 * Whether replaced values cannot be removed safely. Where deletes are denied it takes a purge, and a replica on server
 * 2.9.10 replays the purge of one key as a purge of all.
 */
export const forbidsRemoval = ({ deny_delete, num_replicas }: StreamConfig, isOldServer: boolean): boolean =>
  isOldServer && deny_delete && num_replicas > 1

/**
 * Whether two swaps from the same revision can both succeed. Such a server compares the revision before it replicates a
 * write, and overlooks the writes that are being replicated. Only the revision 0 and a message's id are checked afterwards.
 */
export const letsSwapsRace = ({ num_replicas }: StreamConfig, isOldServer: boolean): boolean =>
  isOldServer && num_replicas > 1

/** Throws if the configuration lets the server drop state by itself. */
const check = ({ name, max_age, max_bytes, max_msgs, max_msg_size, discard }: StreamConfig): void => {
  if (max_age > 0)
    throw new Error(
      `it has a TTL of ${max_age / 1e9} s, after which state would begin again from \`initial\`. Remove that with \`nats stream edit ${name} --max-age=0\`, or name another \`bucket\`.`,
    )
  if ((max_bytes > 0 || max_msgs > 0) && discard !== "new")
    throw new Error(
      `it drops the oldest state when it is full. Make it refuse writes instead, with \`nats stream edit ${name} --discard=new\`.`,
    )
  if (max_msg_size > 0 && max_msg_size < MIN_MESSAGE_BYTES)
    throw new Error(`its max_msg_size is ${max_msg_size} bytes. Raise that to at least ${MIN_MESSAGE_BYTES}.`)
}

/**
 * Checks a bucket's configuration, updates what the settings and the server's version call for, and returns the result.
 * Each warning completes "The bucket ...".
 */
export const enforce = async (
  { streams }: JetStreamManager,
  found: StreamConfig,
  {
    maxBytes = found.max_bytes,
    isOldServer,
  }: { readonly maxBytes?: number | undefined; readonly isOldServer: boolean },
  warn: (message: string) => void,
): Promise<StreamConfig> => {
  const { name } = found
  check({ ...found, max_bytes: maxBytes })
  let config = found
  if (maxBytes !== found.max_bytes) {
    // The server would meet a lower bound by removing state.
    const { bytes } = (await streams.info(name)).state
    if (maxBytes < bytes) throw new Error(`it holds ${bytes} bytes already. Set the store's \`maxBytes\` above that.`)
    config = (await streams.update(name, { max_bytes: maxBytes })).config
  }
  if (config.storage === "memory") warn("is kept in memory, so its state ends with the server. Name another `bucket`.")
  if (!isOldServer) return config
  if (forbidsRemoval(config, isOldServer)) {
    warn(
      "has replicas and denies deletes, so on these servers it keeps the parts of replaced values, and can lose state when one is killed. Upgrade them to 2.10 or later, or let Tutti make the bucket.",
    )
    return config
  }
  if (config.deny_delete)
    warn(
      "denies deletes, so this server counts replaced values against its storage limits until it restarts. Upgrade it to 2.10 or later, or let Tutti make the bucket.",
    )
  if (hasEndlessHistory(config)) return config
  try {
    return (await streams.update(name, { max_msgs_per_subject: ENDLESS_HISTORY })).config
  } catch (error) {
    if (isTransient(error as NatsFailure)) throw error
    warn(
      `can lose state if this server is killed, and Tutti may not change that (${messageOf(error)}). Upgrade the server to 2.10 or later, or run \`nats stream edit ${name} --max-msgs-per-subject=${ENDLESS_HISTORY}\`.`,
    )
    return config
  }
}
