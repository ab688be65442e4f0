/** What the workers run. */
import { readdirSync, writeFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect, Stream } from "effect"
import { Actor, Channel, Task } from "tutti"
import type { Usage } from "./protocol.ts"

export const measure = (): Usage => {
  globalThis.gc!()
  const { heapUsed, rss } = process.memoryUsage()
  return { heapMiB: heapUsed / 2 ** 20, processMiB: rss / 2 ** 20, descriptors: readdirSync("/proc/self/fd").length }
}

export const usage = Task.make("usage", measure)

interface Parcel {
  /** A file that must not exist yet, so that a call which runs twice crashes. */
  readonly mark: string
  readonly bytes: Uint8Array
}

const reverse = Task.make("reverse", async ({ mark, bytes }: Parcel) => {
  writeFileSync(mark, "", { flag: "wx" })
  await sleep(50)
  return bytes.toReversed()
})

/** Sends the parcel on, from worker to worker. */
export const forward = Task.make("forward", ({ to, parcel }: { to: number; parcel: Parcel }) =>
  Task.call(reverse, parcel, { on: to }),
)

export const square = Task.make("square", (n: number) => sleep(10, n * n))

export const fill = Task.make("fill", ({ channel, count }: { channel: Channel.Channel<number>; count: number }) =>
  Effect.forEach(Array(count).keys(), (item) => Channel.put(channel, item), { discard: true }),
)

export const drain = Task.make("drain", (channel: Channel.Channel<number>) =>
  Stream.runCollect(Channel.toStream(channel)),
)

/** Stores a serial number, and answers with the one that it replaces. It is soon put away, to be read afresh. */
export const Register = Actor.make("register", { idle: "2 seconds" }, (_key: string) =>
  Effect.map(Actor.state({ serial: 0, padding: new Uint8Array() }), (state) => ({
    swap: ({ serial, bytes }: { serial: number; bytes: number }) => {
      const before = state.get()
      const isWhole = before.padding.every((byte) => byte === before.serial % 256)
      const padding = new Uint8Array(bytes).fill(serial % 256)
      return Effect.as(state.set({ serial, padding }), { serial: before.serial, isWhole })
    },
  })),
)
