import { deepStrictEqual, rejects } from "node:assert"
import { test } from "node:test"
import * as Effect from "effect/Effect"
import { Channel, Cluster, Parallel, Task, Tutti, WorkerLost } from "tutti"

const options = { transport: new URL("./plugin.ts", import.meta.url).href, workers: 2 }

void test("values and binary data arrive whole", async () => {
  const items = Array.from({ length: 20 }, (_, n) => ({ n, bytes: new Uint8Array(100_000).fill(n) }))
  deepStrictEqual(
    await Tutti.runPromise(
      Parallel.map(items, (item) => item),
      options,
    ),
    items,
  )
})

void test("what one worker sends another arrives once and in order", async () => {
  const items = Array.from({ length: 100 }, (_, n) => n)
  const program = Effect.gen(function* () {
    const channel = yield* Channel.makeOn<number>(2, { capacity: items.length })
    yield* Task.call(
      ({ channel, items }) => Promise.all(items.map((n) => channel.put(n))),
      { channel, items },
      { on: 3 },
    )
    return yield* Channel.takeUpTo(channel, Infinity)
  })
  deepStrictEqual(await Tutti.runPromise(program, options), items)
})

void test("a worker that has left is reported", async () => {
  const program = Effect.andThen(
    Cluster.remove([2]),
    Task.call((n) => n, 1, { on: 2 }),
  )
  await rejects(Tutti.runPromise(program, options), WorkerLost)
})
