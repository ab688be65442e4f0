/** Putters and takers, near and far, who keep interrupting their takes and selects. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { Channel, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { type Ballast, ballast, checkBallast } from "../ballast.ts"
import { Dice } from "../Dice.ts"
import { attempt, journal, together } from "../Journal.ts"
import { someWorker } from "./work.ts"

type Item = readonly [number: number, ballast: Ballast]

type Numbers = Channel.Channel<Item>

/** An item's number is its putter's key times this, plus its place among that putter's items. */
const ITEMS_PER_PUTTER = 1000

interface Putter {
  /** Names the list of the items whose put returned. */
  readonly key: number
  readonly channel: Numbers
  readonly count: number
}

const putItems = Effect.fnUntraced(function* ({ key, channel, count }: Putter) {
  const dice = yield* Dice.here
  const pauses = dice.pick([0, 0, 0.3])
  for (let item = key * ITEMS_PER_PUTTER; item < key * ITEMS_PER_PUTTER + count; item++) {
    if (dice.chance(pauses)) yield* dice.pick([Effect.sleep, TestCluster.compute])(dice.millis(100))
    const laden: Item = [item, ballast(dice, journal.ballastShare / 4)]
    if (!(dice.chance(0.1) && (yield* Channel.tryPut(channel, laden)))) yield* Channel.put(channel, laden)
    journal.list(key).push(item)
  }
})

interface Taker {
  /** Names the list of the items that it took. */
  readonly key: number
  readonly channels: ReadonlyArray<Numbers>
}

const unload = ([item, ballast]: Item): number => {
  checkBallast(ballast, `item ${item}`)
  return item
}

const takeItems = Effect.fnUntraced(
  function* ({ key, channels }: Taker) {
    const dice = yield* Dice.here
    const [first] = channels as [Numbers]
    const select = Effect.map(Channel.select(channels), ({ item }) => [item])
    const ways =
      channels.length > 1
        ? [select]
        : [
            select,
            Effect.map(Channel.take(first), (item) => [item]),
            Channel.takeUpTo(first, 5),
            Effect.map(Channel.poll(first), Option.toArray),
          ]
    for (;;) {
      const take = Effect.uninterruptibleMask((restore) =>
        Effect.map(restore(dice.pick(ways)), (items) => journal.list(key).push(...items.map(unload))),
      )
      yield* dice.chance(0.4) ? Effect.timeoutOption(take, dice.millis(5)) : take
      if (dice.chance(0.1)) yield* dice.pick([Effect.sleep, TestCluster.compute])(dice.millis(150))
    }
  },
  Effect.catchTag("ChannelClosed", () => Effect.void),
)

const putter = Task.make("search/put", putItems)
const taker = Task.make("search/take", takeItems)

const putterOf = (item: number): number => Math.floor(item / ITEMS_PER_PUTTER)

const auditTakes = (takers: ReadonlyArray<Taker>): void => {
  const taken = takers.flatMap(({ key }) => journal.list(key))
  journal.check(new Set(taken).size === taken.length, () => `An item was taken twice: ${taken}.`)
  // An item that a far taker hands back may be overtaken, so order holds only where there is one taker.
  if (takers.length > 1) return
  const last = new Map<number, number>()
  for (const item of taken) {
    journal.check(item > (last.get(putterOf(item)) ?? 0), () => `Item ${item} came out of order: ${taken}.`)
    last.set(putterOf(item), item)
  }
}

export const channels = Effect.gen(function* () {
  const dice = yield* Dice.here
  const excuses = { isTied: false, also: ["ChannelClosed"] }
  const all: Array<Numbers> = []
  for (let left = dice.pick([1, 1, 2, 3]); left > 0; left--) {
    const options = { capacity: dice.pick([0, 1, 4, 32, Infinity]) }
    const isFar = dice.chance(0.4)
    excuses.isTied ||= isFar
    const make = isFar ? Channel.makeOn<Item>(yield* someWorker(dice), options) : Channel.make<Item>(options)
    const made = yield* attempt("a channel", make, excuses)
    if (!made) return
    all.push(made.value)
  }
  const putters = dice.some(1, 3, () => ({ key: journal.key(), channel: dice.pick(all), count: dice.pick([1, 5, 25]) }))
  const takers = dice.some(1, 3, () => ({ key: journal.key(), channels: all }))
  journal.audits.push(() => auditTakes(takers))

  const taking = yield* Effect.forkChild(
    together(
      takers.map((it) => attempt(`taker ${it.key}`, dice.chance(0.7) ? Task.call(taker, it) : takeItems(it), excuses)),
    ),
  )
  const putting = together(
    putters.map((it) => attempt(`putter ${it.key}`, dice.chance(0.7) ? Task.call(putter, it) : putItems(it), excuses)),
  )
  // Should every taker die, the putters would wait for room with good reason.
  const puts = yield* Effect.raceFirst(putting, Effect.as(Fiber.join(taking), []))
  const closes = yield* together(all.map((channel) => attempt("a close", Channel.close(channel), excuses)))
  const takes = yield* Fiber.join(taking)

  // Only a death loses items: those that a taker was handed, or that a putter had not yet sent.
  if (![...takes, ...closes].every(Boolean)) return
  const taken = new Set(takers.flatMap(({ key }) => journal.list(key)))
  const lost = putters.flatMap(({ key }, at) => (puts[at] ? journal.list(key).filter((it) => !taken.has(it)) : []))
  journal.check(lost.length === 0, () => `Items were put and never taken: ${lost}.`)
})

/** A channel that is bound to its producer ends as that does: with all its items, or with a failure. */
export const boundChannels = Effect.gen(function* () {
  const dice = yield* Dice.here
  const channel = yield* Channel.make<Item>({ capacity: dice.pick([0, 2, 32]) })
  const source = { key: journal.key(), channel, count: dice.pick([0, 5, 25]) }
  const sink = { key: journal.key(), channels: [channel] }
  journal.audits.push(() => auditTakes([sink]))
  const pipeline = Effect.gen(function* () {
    yield* Channel.bind(channel, yield* Task.spawn(putter, source))
    yield* dice.chance(0.5) ? Task.call(taker, sink) : takeItems(sink)
    const { length } = journal.list(sink.key)
    journal.check(length === source.count, () => `A bound channel closed after ${length} of ${source.count} items.`)
  })
  yield* attempt(`a pipeline to taker ${sink.key}`, pipeline)
})
