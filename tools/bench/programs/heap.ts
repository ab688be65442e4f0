/** The heap that a cluster holds once its garbage is collected. */
import { getHeapStatistics, setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import * as Effect from "effect/Effect"
import { Cluster, Task } from "tutti"
import * as Work from "./work.ts"

const BYTES_PER_KB = 1000

const liveHeap = Task.make("liveHeap", (_: undefined) => {
  setFlagsFromString("--expose-gc")
  runInNewContext("gc")()
  return getHeapStatistics().used_heap_size
})

/** The controller's heap counts too, since it holds the handles and keeps the directory. */
const clusterHeap = Effect.flatMap(Cluster.workers, (workers) =>
  Effect.map(Task.everywhere(liveHeap, undefined, { on: [1, ...workers.map(({ id }) => id)] }), Work.sum),
)

/** What `make` adds to the heaps of all nodes, in KB for each of the `count` things that it makes. */
export const kilobytesEach = Effect.fnUntraced(function* <E, R>(count: number, make: Effect.Effect<unknown, E, R>) {
  const before = yield* clusterHeap
  yield* make
  return ((yield* clusterHeap) - before) / count / BYTES_PER_KB
})
