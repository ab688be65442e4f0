/** The kinds of work. Each makes an effect that is run over and over, and that dies on a wrong result. */
import assert from "node:assert/strict"
import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { Effect, type Scope } from "effect"
import { Actor, Channel, Cluster, Future, Parallel, Task, type TuttiError } from "tutti"
import type { Dice } from "./Dice.ts"
import { drain, fill, forward, Register, square } from "./tasks.ts"

export interface Load {
  /** Whether the loss of a worker may make it fail. Nothing else may. */
  readonly mayBeLost: boolean
  make(dice: Dice, directory: string): Effect.Effect<void, TuttiError, Cluster.Cluster | Scope.Scope>
}

/** Mostly small. The largest takes several packets, and several parts in the store. */
const SIZES = [0, 10, 100, 100, 1000, 1000, 5000, 20_000, 50_000, 600_000]

/** More losses than one item can meet. */
const RETRIES = 50

const ENTITIES = 8

const upTo = (count: number): Array<number> => [...Array(count).keys()]

const ascending = (numbers: ReadonlyArray<number>): Array<number> => numbers.toSorted((a, b) => a - b)

const anyWorker = (dice: Dice) => Effect.map(Cluster.workers, (workers) => dice.pick(workers).id)

const calls: Load = {
  mayBeLost: true,
  make: (dice, directory) =>
    Effect.gen(function* () {
      const bytes = new Uint8Array(randomBytes(dice.pick(SIZES)))
      const parcel = { mark: join(directory, `call-${randomBytes(8).toString("hex")}`), bytes }
      const back = yield* Task.call(forward, { to: yield* anyWorker(dice), parcel })
      assert.ok(Buffer.from(back).reverse().equals(bytes), `${bytes.length} bytes came back changed`)
    }),
}

const maps: Load = {
  mayBeLost: false,
  make: (dice) =>
    Effect.gen(function* () {
      const items = upTo(dice.between(1, 100)).map((n) => n + dice.between(0, 1000))
      const squares = items.map((n) => n * n)
      assert.deepEqual(yield* Parallel.map(items, square, { retries: RETRIES }), squares)
    }),
}

const channels: Load = {
  mayBeLost: true,
  make: (dice) =>
    Effect.gen(function* () {
      const count = dice.between(1, 40)
      const options = { capacity: dice.pick([0, 1, 16]) }
      const channel = yield* dice.pick([true, false])
        ? Channel.make<number>(options)
        : Channel.makeOn<number>(yield* anyWorker(dice), options)
      yield* Channel.bind(channel, yield* Task.spawn(fill, { channel, count }))
      const takers = [yield* Task.spawn(drain, channel), yield* Task.spawn(drain, channel)]
      const shares = yield* Effect.forEach(takers, Future.get)
      for (const share of shares) assert.deepEqual(share, ascending(share), "a taker got items out of order")
      assert.deepEqual(ascending(shares.flat()), upTo(count), "items were lost or doubled")
    }),
}

const entities: Load = {
  mayBeLost: true,
  make: (dice) => {
    // What each may hold: its last acknowledged write, and any since whose answer was lost.
    const possible = upTo(ENTITIES).map(() => [0])
    let serial = 0
    return Effect.gen(function* () {
      const key = dice.between(0, ENTITIES - 1)
      const before = possible[key]!
      possible[key] = [...before, ++serial]
      const held = yield* Actor.entity(Register, String(key)).ask.swap({ serial, bytes: dice.pick(SIZES) })
      assert.ok(before.includes(held.serial), `entity ${key} held write ${held.serial}, and none of ${before}`)
      assert.ok(held.isWhole, `entity ${key} held a mixture of writes`)
      possible[key] = [serial]
    })
  },
}

export const loads = { calls, maps, channels, entities }
