import { integer, object, type Setting, size } from "./Setting.ts"
import { bytesOf, type Size } from "./Size.ts"

const MiB = 2 ** 20

/** The bounds that users can set, under `limits`. */
export interface Limits {
  /** Bytes in one value, its binary data included. */
  readonly valueBytes: number
  /** Bytes in one request or answer, which may hold several values. */
  readonly frameBytes: number
  /** Levels of nesting in one value. */
  readonly depth: number
  /** Calls that wait on one node for a worker. Past it, `spawn` and `send` wait too. */
  readonly queuedCalls: number
  /** Calls of one node that one worker has begun and not ended. Past it, more calls wait. */
  readonly callsPerWorker: number
  /** Senders that wait on one node for a worker, or for room in one channel or mailbox. */
  readonly waitingSenders: number
  /** Durable messages that wait for one actor, and also those that one actor has sent and that wait to be delivered. */
  readonly durableMessages: number
  /** Bytes of one worker's output and logs that the controller has not shown yet. Past it, the worker waits. */
  readonly outputBytes: number
  /** Bytes on their way to one host, of which one sender gets at most a quarter. Past it, the rest waits at the sender. */
  readonly transitBytes: number
}

export const defaultLimits: Limits = {
  valueBytes: 2047 * MiB,
  // The largest value, with room for what travels beside it.
  frameBytes: 3072 * MiB,
  // The codec recurses, and a thread's stack holds several times this.
  depth: 1000,
  queuedCalls: 65_536,
  callsPerWorker: 65_536,
  waitingSenders: 2_000_000,
  // An actor holds them all in memory while it handles any.
  durableMessages: 100_000,
  outputBytes: 8 * MiB,
  // A quarter of a NATS server's max_pending, from half of which it stalls senders. It fills 10 Gbit/s at 3 ms.
  transitBytes: 16 * MiB,
}

/** The least and the most that can be set, where that is not any whole number from 1. */
const limitRanges: Partial<Record<keyof Limits, readonly [least: number, most: number]>> = {
  // The cluster's own requests must fit, and a batch's length has 32 bits.
  frameBytes: [MiB, 3072 * MiB],
  // Four times what every stream between hosts has, and such a stream's credit has 32 bits.
  transitBytes: [MiB / 8, 4096 * MiB],
  // What every decoder takes.
  depth: [1, 2499],
}

const limitSetting = (key: keyof Limits) => integer(limitRanges[key]?.[0] ?? 1, limitRanges[key]?.[1])

export const limitsSetting: Setting<Partial<Limits>> = object(
  Object.fromEntries(Object.keys(defaultLimits).map((key) => [key, limitSetting(key as keyof Limits)])),
)

/** A smaller `memoryLimit` is most likely a number of megabytes or gigabytes that lacks its unit. */
const MIN_MEMORY_LIMIT = 100_000

export const memoryLimitSetting: Setting<Size> = {
  ...size,
  problem: (value, path) =>
    size.problem(value, path) ??
    (bytesOf(value)! < MIN_MEMORY_LIMIT
      ? `${path} must be at least 100 kB, not ${JSON.stringify(value)}. A bare number counts bytes, so write a size such as "8 GB".`
      : undefined),
}
