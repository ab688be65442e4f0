/** The floor of shared memory: a ping-pong that leaves the caller's event loop free, and a ring of numbers. */
/// <reference lib="es2024.sharedmemory" />
import { isMainThread, Worker, workerData } from "node:worker_threads"
import { check, chosen, report, Turns } from "./protocol.ts"
import { CHANNEL_CAPACITY, MEASURE_MILLIS, WARM_UP_MILLIS } from "./work.ts"

/** Cells, a cache line or more apart. */
const [SENT, SEEN, WRONG, RING] = [0, 32, 64, 96]

const memory: Int32Array = workerData ?? new Int32Array(new SharedArrayBuffer(4 * (RING + CHANNEL_CAPACITY)))

const publish = (cell: number, value: number): void => {
  Atomics.store(memory, cell, value)
  Atomics.notify(memory, cell)
}

if (isMainThread) {
  new Worker(import.meta.filename, { workerData: memory })
  let sent = 0
  const run = async (window: number, millis: number) => {
    const turns = new Turns(millis)
    while (turns.next()) {
      memory[RING + (sent % CHANNEL_CAPACITY)] = sent
      publish(SENT, ++sent)
      while (Atomics.load(memory, SEEN) === sent - window) await Atomics.waitAsync(memory, SEEN, sent - window).value
    }
    check(Atomics.load(memory, WRONG) === 0, "the items taken")
    return turns.perSecond
  }
  const rate = (window: number) => run(window, WARM_UP_MILLIS).then(() => run(window, MEASURE_MILLIS))
  report(await chosen({ "round-trip": async () => 1e6 / (await rate(1)), channel: () => rate(CHANNEL_CAPACITY) })())
  process.exit()
}

for (let seen = 0; ; publish(SEEN, seen)) {
  Atomics.wait(memory, SENT, seen)
  for (const sent = Atomics.load(memory, SENT); seen < sent; seen++)
    if (memory[RING + (seen % CHANNEL_CAPACITY)] !== seen) Atomics.store(memory, WRONG, 1)
}
