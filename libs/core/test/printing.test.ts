import { inspect } from "node:util"
import { Effect, Formatter } from "effect"
import { Actor, Channel, Collective, Future, Parallel, RemoteRef, Task, WorkerPool } from "tutti"
import { DArray, DTable, Partitions } from "tutti/data"
import { expect, test } from "vitest"
import { onEveryTransport } from "../../runtime/test/harness.ts"
import { Counter } from "./modules/actors.js"
import { log } from "./modules/logging.js"

/** `console.log` and Effect's default logger use `inspect`, and its other loggers of text use `format`. */
const expectText = (value, text) => {
  for (const print of [String, inspect, Formatter.format]) expect(print(value)).toMatch(text)
}

onEveryTransport("a handle prints as one line, where it was made and where it was passed", function* ({ logged }) {
  const handles = [
    [yield* Future.of(1), /^Future\(\d+ on worker 1\)$/],
    [yield* RemoteRef.make(1, { on: 2 }), /^RemoteRef\(\d+ on worker 2\)$/],
    [RemoteRef.named("model", 3), /^RemoteRef\("model" on worker 3\)$/],
    [yield* Channel.make({ capacity: 4 }), /^Channel\(capacity 4 on worker 1\)$/],
    [yield* Channel.makeOn(3), /^Channel\(capacity 0 on worker 3\)$/],
    [yield* Actor.spawn(Counter, 0), /^Actor\(.*counter\)$/],
    [Actor.entity(Counter, "ann"), /^Entity\(.*counter\["ann"\]\)$/],
    [yield* Collective.make(3), /^Collective\(\d+ on worker 1, of size 3\)$/],
    [Parallel.range(2, Infinity), /^Range\(2, Infinity\)$/],
  ]
  for (const [handle, text] of handles) {
    expectText(handle, text)
    expect(yield* Task.call((it) => String(it), handle, { on: 2 })).toMatch(text)
    yield* Task.call(log, handle, { on: 2 })
    yield* logged(text)
  }
  expectText(yield* WorkerPool.make([2, 3], { slots: 2 }), "WorkerPool(workers: 2, free slots: 4)")
})

onEveryTransport("arrays, partitions and tables print as their shape", function* () {
  expectText(yield* DArray.scatter(new Float32Array(6), { columns: 2 }), "DArray(3 x 2 Float32Array in 2 parts)")
  expectText(yield* Partitions.scatter(["a", "b", "c"]), "Partitions(3 on 2 workers)")
  expectText(yield* DTable.from([{ a: 1 }]), /^DTable: 1 row in/)
})

test("JSON keeps the fields of the handles that have some, and describes a channel", async () => {
  const channel = await Effect.runPromise(Effect.scoped(Channel.make()))
  expect(JSON.stringify([RemoteRef.named("a", 2), Parallel.range(0, 3), channel])).toBe(
    '[{"owner":2,"id":"a"},{"start":0,"end":3},"Channel(capacity 0)"]',
  )
})
