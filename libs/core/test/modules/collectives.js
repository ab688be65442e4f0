import { existsSync, writeFileSync } from "node:fs"
import * as Effect from "effect/Effect"
import { Channel, Collective, Task } from "tutti"

const add = (left, right) => left + right

const MISHAPS = {
  exit: () => Effect.sync(() => process.exit(7)),
  throw: () => Effect.sync(() => JSON.parse("{")),
  return: () => Effect.void,
  hang: ({ events }) => Effect.andThen(Channel.put(events, "hangs"), Effect.never),
  barrier: ({ group, rank }) => Collective.barrier(group, rank),
}

/** Gives the sum of each round. With a `mishap`, that takes the place of the round after its last. */
export const member = Task.make("collectives/member", (input) =>
  Effect.gen(function* () {
    const { group, rank, rounds, mishap } = input
    const sums = []
    for (let round = 0; round < rounds; round++) sums.push(yield* Collective.allReduce(group, rank, rank + round, add))
    if (mishap) yield* MISHAPS[mishap](input)
    return sums
  }),
)

/** Has another worker be the member, so that the collective's owner never sends it the handle. */
export const delegate = Task.make("collectives/delegate", ({ on, ...input }) =>
  Effect.ignore(Task.call(member, input, { on })),
)

/** Makes the collective on a worker. */
export const leader = Task.make("collectives/leader", (workers) =>
  Effect.flatMap(Collective.make(workers.length), (group) =>
    Effect.forEach(workers, (on, rank) => Task.call(member, { group, rank, rounds: 2 }, { on }), {
      concurrency: "unbounded",
    }),
  ),
)

/** Meets the others once, and again and again from when the file `go` is there. It then makes the file `done`. */
export const unattended = Task.make("collectives/unattended", ({ group, rank, events, go, done }) =>
  Effect.gen(function* () {
    yield* Collective.barrier(group, rank)
    yield* Channel.put(events, "met")
    while (!existsSync(go)) yield* Effect.sleep(1)
    let total = 0
    for (let round = 0; round < 20; round++) total += yield* Collective.allReduce(group, rank, 1, add)
    writeFileSync(done, "")
    return total
  }),
)

/** The sum of these depends on their order. */
const ADDENDS = [1e16, 1, -1e16, 1]

export const showOrder = Task.make("collectives/showOrder", async ({ group, rank }, { run }) => {
  const own = Float64Array.of(ADDENDS[rank])
  const sum = await run(Collective.allReduce(group, rank, own, (left, right) => left.fill(left[0] + right[0])))
  const text = await run(Collective.allReduce(group, rank, `${rank}`, (left, right) => `(${left} ${right})`))
  return [own[0], sum[0]++, text]
})
