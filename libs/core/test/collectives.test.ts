import { Effect, Fiber } from "effect"
import { Channel, Cluster, Collective, InvalidValue, RefReleased, Task, TaskCrashed, Unserializable } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { leader, member, showOrder } from "./modules/collectives.js"

const add = (left, right) => left + right

const together = (effects) => Effect.all(effects, { concurrency: "unbounded" })

/** The ranks take workers 2 and 3 in turn. */
const start = (group, rank, more) => Task.call(member, { group, rank, rounds: 3, ...more }, { on: 2 + (rank % 2) })

onEveryTransport("every member gets each round's result, set after set, and nothing is left", function* () {
  const { handles } = yield* Cluster.stats
  yield* Effect.scoped(
    Effect.gen(function* () {
      const group = yield* Collective.make(3)
      for (let set = 0; set < 2; set++)
        expect(yield* together([0, 1, 2].map((rank) => start(group, rank)))).toEqual(Array(3).fill([3, 6, 9]))
      yield* eventually(Cluster.stats, (now) => now.handles <= handles + 1)
      // The program's own member outlasts its last round, and keeps the hub until the scope closes.
      yield* together([
        Collective.allReduce(group, 1, 0, add),
        ...[0, 2].map((rank) => start(group, rank, { rounds: 1 })),
      ])
    }),
  )
  yield* eventually(Cluster.stats, (now) => now.handles <= handles)
  expect(yield* Task.call(leader, [3, 2], { on: 2 })).toEqual(Array(2).fill([1, 3]))
})

onEveryTransport("values are combined in the order of the ranks, on copies, from async code too", function* () {
  const group = yield* Collective.make(4)
  const results = yield* together(
    [3, 1, 2, 0].map((rank) => Task.call(showOrder, { group, rank }, { on: 2 + (rank % 2) })),
  )
  expect(results).toEqual([1, 1, -1e16, 1e16].map((own) => [own, 1, "(((0 1) 2) 3)"]))
})

onEveryTransport("nobody passes a barrier before all have come", function* () {
  const [group, events] = [yield* Collective.make(2), yield* Channel.make({ capacity: 2 })]
  const pass = () => Effect.andThen(Collective.barrier(group, 0), Channel.put(events, "passed"))
  const early = yield* Effect.forkChild(Task.call(pass, undefined, { on: 2 }), { startImmediately: true })
  yield* Task.call(() => Channel.put(events, "came"), undefined, { on: 2 })
  yield* Collective.barrier(group, 1)
  yield* Fiber.join(early)
  expect([yield* Channel.take(events), yield* Channel.take(events)]).toEqual(["came", "passed"])
})

onEveryTransport("a member that fails, ends early or makes another call fails the others, by name", function* () {
  const cases = [
    [1, { mishap: "throw", rounds: 1 }, TaskCrashed, /Rank 1 .*"collectives\/member" on worker 3.* failed.*JSON/s],
    [0, { mishap: "throw", rounds: 2 }, TaskCrashed, /Rank 0 .* on worker 2.* failed/],
    [1, { mishap: "throw", rounds: 0 }, TaskCrashed, /A member .* on worker 3.* failed/],
    [0, { mishap: "return", rounds: 2 }, InvalidValue, /Rank 0 .* ended after round 2/],
    [2, { mishap: "barrier", rounds: 1 }, InvalidValue, /rank 0 called allReduce and rank 2 called barrier/],
    [2, { rank: 1 }, InvalidValue, /Rank 1 came to one round of a collective twice/],
    [2, { rank: 3 }, TaskCrashed, /from 0 to 2, and is 3/],
  ]
  for (const [odd, input, type, message] of cases) {
    const group = yield* Collective.make(3)
    const others = [0, 1, 2].filter((rank) => rank !== odd).map((rank) => failure(type, start(group, rank)))
    const [, ...errors] = yield* together([Effect.ignore(start(group, odd, input)), ...others])
    for (const error of errors) expect(error.message).toMatch(message)
  }
})

onEveryTransport("a member that is interrupted fails the others", function* () {
  for (const rounds of [0, 1]) {
    const [group, events] = [yield* Collective.make(2), yield* Channel.make()]
    const other = yield* Effect.forkChild(failure(InvalidValue, start(group, 0)))
    yield* Effect.race(start(group, 1, { mishap: "hang", rounds, events }), Channel.take(events))
    expect((yield* Fiber.join(other)).message).toMatch(/on worker 3\) was interrupted/)
  }
})

onEveryTransport("members that do not all run at once fail, with the ranks that are missing", function* () {
  const group = yield* Collective.make(3, { joinTimeout: "1 milli" })
  const oneByOne = Effect.forEach([0, 1, 2], (rank) => start(group, rank))
  expect((yield* failure(InvalidValue, oneByOne)).message).toMatch(/for ranks 1, 2\. .* at the same time/)
  expect((yield* failure(InvalidValue, start(group, 1))).message).toMatch("for ranks 1, 2")
})

onEveryTransport("those who wait hear when the collective's scope closes", function* () {
  const events = yield* Channel.make()
  const outer = yield* Effect.scope
  const [group, waiter] = yield* Effect.scoped(
    Effect.gen(function* () {
      const group = yield* Collective.make(2)
      const waiter = yield* Effect.forkIn(failure(RefReleased, start(group, 0)), outer)
      yield* Effect.forkIn(start(group, 1, { mishap: "hang", rounds: 1, events }), outer)
      yield* Channel.take(events)
      return [group, waiter]
    }),
  )
  expect((yield* Fiber.join(waiter)).message).toMatch("This collective was released")
  yield* failure(RefReleased, Collective.barrier(group, 0))
})

onEveryTransport("bad input is named, and what combine throws reaches all", function* () {
  const group = yield* Collective.make(2)
  const cases = [
    [Collective.make(0), /size of a collective must be a whole number from 1/],
    [Collective.make(1, { joinTimeout: "soon" }), /`joinTimeout`/],
    [Collective.barrier(group, 0.5), /from 0 to 1, and is 0.5/],
    [Collective.barrier(Collective.make(1), 0), /yield\*/],
    [Collective.allReduce(group, 0, 1), /a function that combines/],
  ]
  for (const [effect, message] of cases) expect((yield* failure(InvalidValue, effect)).message).toMatch(message)
  yield* failure(Unserializable, Collective.allReduce(group, 0, add, add))
  const parse = (rank) => failure(TaskCrashed, Collective.allReduce(group, rank, "{", JSON.parse))
  for (const { cause } of yield* together([0, 1].map(parse))) expect(cause.name).toBe("SyntaxError")
  expect(yield* Collective.allReduce(yield* Collective.make(1), 0, "alone", add)).toBe("alone")
})
