/** piscina or tinypool. Arguments: the pool's name, and "tuned" to let each thread take many calls at once. */
import { isMainThread } from "node:worker_threads"
import { measure, type Operation, operations } from "./promised.ts"
import { IN_FLIGHT, WORKERS } from "./work.ts"

export const { noop, square, squareAll, increment, sum, spin, spinAsync } = operations
export default noop

interface Pool {
  run(input: unknown, options?: { name: Operation; transferList?: Array<ArrayBuffer> }): Promise<unknown>
}

const workload = process.argv.at(-1)

// A Tutti program loads Effect on each thread, so start-up is compared with a pool whose program does too.
await Promise.all(process.env.BENCH_IMPORTS?.split(",").map((module) => import(module)) ?? [])

if (isMainThread) {
  // Neither has actors. One thread that takes every call at once stands in.
  const threads = workload === "actor" ? 1 : WORKERS
  const settings = {
    filename: import.meta.url,
    minThreads: threads,
    maxThreads: threads,
    concurrentTasksPerWorker: process.argv.includes("tuned") ? IN_FLIGHT / threads : 1,
  }
  const pool = (
    process.argv[2] === "piscina"
      ? new (await import("piscina")).Piscina(settings)
      : new (await import("tinypool")).Tinypool(settings)
  ) as Pool
  await measure({
    call: (name, input) => (name === "noop" ? pool.run(input) : pool.run(input, { name })),
    sumMoved: (values) => pool.run(values, { name: "sum", transferList: [values.buffer] }),
  })
}
