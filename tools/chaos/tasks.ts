/** What the workers run. */
import { readdirSync, writeFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect, Stream } from "effect"
import { Channel, Task } from "tutti"
import { isPadding, padding } from "./padding.ts"
import type { Usage } from "./protocol.ts"

export const measure = (): Usage => {
  globalThis.gc!()
  const { heapUsed, rss } = process.memoryUsage()
  return { heapMiB: heapUsed / 2 ** 20, processMiB: rss / 2 ** 20, descriptors: readdirSync("/proc/self/fd").length }
}

export const usage = Task.make("usage", measure)

interface Request {
  /** A file that must not exist yet, so that a call which runs twice crashes. */
  readonly mark: string
  readonly bytes: Uint8Array
}

const reverse = Task.make("reverse", async ({ mark, bytes }: Request) => {
  writeFileSync(mark, "", { flag: "wx" })
  await sleep(50)
  return bytes.toReversed()
})

/** Sends the request on, from worker to worker. */
export const forward = Task.make("forward", ({ to, request }: { to: number; request: Request }) =>
  Task.call(reverse, request, { on: to }),
)

export const square = Task.make("square", (n: number) => sleep(10, n * n))

/** A number, and bytes that follow from it. */
export type Item = readonly [number: number, padding: Uint8Array]

export const fill = Task.make(
  "fill",
  ({ channel, sizes }: { channel: Channel.Channel<Item>; sizes: ReadonlyArray<number> }) =>
    Effect.forEach(sizes, (size, at) => Channel.put(channel, [at, padding(at, size)]), { discard: true }),
)

export const drain = Task.make("drain", (channel: Channel.Channel<Item>) =>
  Stream.runCollect(
    Stream.map(Channel.toStream(channel), ([at, bytes]) => ({ at, size: bytes.length, isWhole: isPadding(at, bytes) })),
  ),
)
