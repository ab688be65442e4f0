import { Effect } from "effect"
import { Cluster, Future, RemoteRef, Task } from "tutti"

/** Of 8 bytes each: 400 kB, which is large enough to be held. */
export const LENGTH = 50_000

export const fill = Task.make("graphs/fill", ({ value, length = LENGTH }) => new Float64Array(length).fill(value))

export const addOne = Task.make("graphs/addOne", async (input) => (await input.get()).map((it) => it + 1))

export const last = Task.make("graphs/last", async (input) => (await input.get()).at(-1))

/** Puts its name in `runs`, and gives its input plus one. */
export const noted = Task.make("graphs/noted", async ({ name, runs, input }) => {
  await runs.put(name)
  return input ? (await input.get()).map((it) => it + 1) : new Float64Array(LENGTH)
})

export const isShared = Task.make(
  "graphs/isShared",
  async (input) => (await input.get()).buffer instanceof SharedArrayBuffer,
)

export const chainOf = Effect.fnUntraced(function* (stages, options) {
  const futures = [yield* Task.spawn(fill, { value: 0 }, options)]
  while (futures.length < stages) futures.push(yield* Task.spawn(addOne, futures.at(-1), options))
  return futures
})

export const release = Task.make("graphs/release", (future) => Future.release(future))

export const limit = Task.make("graphs/limit", () => Cluster.memoryLimit)

export const borrowLast = Task.make("graphs/borrowLast", (ref) => Effect.map(RemoteRef.borrow(ref), (it) => it.at(-1)))

export const statsOf = (id) => Effect.map(Cluster.stats, ({ nodes }) => nodes.find((node) => node.id === id))

export const total = (field) => Effect.map(Cluster.stats, ({ nodes }) => nodes.reduce((sum, it) => sum + it[field], 0))
