/** The kinds of work. Each makes an effect that is run over and over, and that dies on a wrong result. */
import assert from "node:assert/strict"
import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { Effect, type Scope } from "effect"
import { Actor, Channel, Cluster, Future, Parallel, Task, type TuttiError } from "tutti"
import { audit, persistently, transfer } from "./bank/Bank.ts"
import type { Dice } from "./Dice.ts"
import { SIZES } from "./padding.ts"
import type { Plan } from "./protocol.ts"
import { Expected, Register } from "./Register.ts"
import { stall, stallWorker } from "./stall.ts"
import { drain, fill, forward, type Item, square } from "./tasks.ts"

export interface Load {
  /** Whether the loss of a worker may make it fail. Nothing else may. */
  readonly mayBeLost: boolean
  /** The pause between two pieces, where the usual one is too short. */
  readonly restMillis?: number
  make(dice: Dice, plan: Plan): Effect.Effect<void, TuttiError, Cluster.Cluster | Scope.Scope>
}

/** More losses than one item can meet. */
export const RETRIES = 50

const ENTITIES = 8

const upTo = (count: number): Array<number> => [...Array(count).keys()]

const ascending = <A extends { at: number }>(items: ReadonlyArray<A>): Array<A> => items.toSorted((a, b) => a.at - b.at)

const anyWorker = (dice: Dice) => Effect.map(Cluster.workers, (workers) => dice.pick(workers).id)

const calls: Load = {
  mayBeLost: true,
  make: (dice, { directory }) =>
    Effect.gen(function* () {
      const bytes = new Uint8Array(randomBytes(dice.pick(SIZES)))
      const request = { mark: join(directory, `call-${randomBytes(8).toString("hex")}`), bytes }
      const back = yield* Task.call(forward, { to: yield* anyWorker(dice), request })
      assert.ok(Buffer.from(back).reverse().equals(bytes), `${bytes.length} bytes came back changed`)
    }),
}

export const maps: Load = {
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
      const sizes = upTo(dice.between(1, 40)).map(() => (dice.between(1, 20) === 1 ? dice.pick(SIZES) : 0))
      const options = { capacity: dice.pick([0, 1, 16]) }
      const channel = yield* dice.pick([true, false])
        ? Channel.make<Item>(options)
        : Channel.makeOn<Item>(yield* anyWorker(dice), options)
      yield* Channel.bind(channel, yield* Task.spawn(fill, { channel, sizes }))
      const takers = [yield* Task.spawn(drain, channel), yield* Task.spawn(drain, channel)]
      const shares = yield* Effect.forEach(takers, Future.get)
      for (const share of shares) assert.deepEqual(share, ascending(share), "a taker got items out of order")
      const sent = sizes.map((size, at) => ({ at, size, isWhole: true }))
      assert.deepEqual(ascending(shares.flat()), sent, "items were lost, doubled or changed")
    }),
}

export const entities: Load = {
  mayBeLost: true,
  make: (dice) => {
    const expected = new Expected()
    return Effect.gen(function* () {
      const key = String(dice.between(0, ENTITIES - 1))
      const serial = expected.begin(key)
      const held = yield* Actor.entity(Register, key).ask.swap({ serial, bytes: dice.pick(SIZES) })
      expected.acknowledge(key, serial, held)
    })
  },
}

/** Each transfer is sent twice, and none may be lost. */
export const transfersBy = (send: typeof transfer): Load => ({
  mayBeLost: false,
  restMillis: 1000,
  make: (dice) => {
    let end = 0
    return Effect.gen(function* () {
      const serials = upTo(dice.between(1, 10)).map(() => end++)
      const sendAll = Effect.forEach(serials, send, { concurrency: "unbounded" })
      assert.deepEqual(yield* sendAll, yield* sendAll, "a repeat of a transfer got another reply")
      yield* audit(end)
    })
  },
})

const transfers = transfersBy((serial) => persistently(transfer(serial)))

/** The stall is brief, but now and then longer than the silence, which must not cost the node its place. */
const stallOptions = (dice: Dice, { directory, silenceMillis }: Plan, neighbour: number) => ({
  neighbour,
  marks: join(directory, `stall-${randomBytes(8).toString("hex")}`),
  lingerMillis: dice.between(1, 12) === 1 ? 1.2 * silenceMillis : 0,
})

const busyWorkers: Load = {
  mayBeLost: true,
  restMillis: 1000,
  make: (dice, plan) =>
    Effect.gen(function* () {
      const [busy, neighbour] = dice.shuffle(yield* Cluster.workers)
      if (busy && neighbour) yield* Task.call(stallWorker, stallOptions(dice, plan, neighbour.id), { on: busy.id })
    }),
}

const busyClient: Load = {
  mayBeLost: true,
  restMillis: 1000,
  make: (dice, plan) => Effect.flatMap(anyWorker(dice), (neighbour) => stall(stallOptions(dice, plan, neighbour))),
}

export const controllerLoads = { calls, maps, channels, entities, transfers, "busy workers": busyWorkers }

/** Those of a second program, which shares the workers and nothing else. */
export const clientLoads = { "client's calls": calls, "client's stalls": busyClient }
