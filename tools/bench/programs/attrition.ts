import * as Effect from "effect/Effect"
import { Cluster, Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import { checkSquares, numbers } from "./work.ts"

const WORKERS = 4 * scaled(16)
const ITEMS = WORKERS * Math.max(20, scaled(200))
const ITEM_MILLIS = 50

/** Holds its worker as a computation would, but needs no CPU, of which few machines have 64. */
const slowSquare = Task.make("slowSquare", (n: number) => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ITEM_MILLIS)
  return n * n
})

const program = Effect.gen(function* () {
  const kills = chosen({ calm: 0, killed: WORKERS / 4 })
  const workers = yield* Cluster.workers
  check(new Set(workers.map(({ pid }) => pid)).size === WORKERS, "the number of processes")
  const doomed = workers.slice(0, kills)
  let killed = 0
  // The kills are spread over the first half of the map.
  const progress = ({ done }: Parallel.Progress) => {
    while (killed < kills && done > (killed * ITEMS) / 2 / kills && done < ITEMS)
      process.kill(doomed[killed++]!.pid, "SIGKILL")
  }
  const elapsed = stopwatch()
  const squares = yield* Parallel.map(numbers(ITEMS), slowSquare, { retries: kills, progress })
  const seconds = elapsed()
  checkSquares(squares, ITEMS)
  check(killed === kills, "the number of kills")
  report(seconds)
})

Tutti.runMain(program, { workers: WORKERS, threads: 1 })
