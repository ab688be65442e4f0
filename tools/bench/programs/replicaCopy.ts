/** One copy of the program that replicas.ts measures. It does as it is told over its IPC channel. */
import { setTimeout as sleep } from "node:timers/promises"
import * as Effect from "effect/Effect"
import { Actor, Cluster, Tutti } from "tutti"
import { check, scaled, stopwatch } from "./protocol.ts"
import { numbers } from "./work.ts"

/** Enough for some to be on each copy. */
const KEYS = 12

/** Between two asks of one lane. A pause is measured to within this. */
const REST_MILLIS = 20

const REMINDER_MILLIS = 1000

const STEADY_KEYS = 100
const WARM_UP_MILLIS = 2000
const MEASURE_MILLIS = 3000

const Counter = Actor.make("bench.counter", (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({
    add: () =>
      Effect.map(
        count.update((n) => n + 1),
        (count) => ({ count, pid: process.pid }),
      ),
    read: () => count.get(),
  })),
)

const RUNG = "reminders that have run"

const Alarm = Actor.make("bench.alarm", (_key: string) => ({
  ring: () => Actor.durable(Actor.entity(Counter, RUNG)).tell.add(),
}))

const Echo = Actor.make("bench.echo", (_key: string) => ({ echo: (n: number) => n }))

/** What the asks of one entity have met. */
export interface Lane {
  readonly key: string
  /** The process that had the entity when the load began. */
  readonly pid: number
  acknowledged: number
  longestSeconds: number
  /** Plain asks that failed with the loss of a worker. Any other failure ends the program. */
  lost: number
}

const cluster = await Tutti.open({ store: "jetstream" })
const counter = (key: string, durable?: Parameters<typeof Actor.durable>[1]) => cluster.entity(Counter, key, durable)

let isLoaded = false
let running: Array<Promise<void>> = []
let lanes: Array<Lane> = []

/** A plain ask that is lost is sent again, so that its time is that until the entity answers. */
const read = (lane: Lane): Promise<number> =>
  counter(lane.key)
    .ask.read()
    .catch((error) => {
      if (error._tag !== "WorkerLost") throw error
      lane.lost++
      return read(lane)
    })

const drive = async (lane: Lane): Promise<void> => {
  const asks = [
    async () => check((await counter(lane.key, {}).ask.add()).count === ++lane.acknowledged, "a durable ask's count"),
    async () => check((await read(lane)) === lane.acknowledged, "a plain ask's count"),
  ]
  // Some lanes are at each kind of ask when a fault comes.
  for (let turn = lanes.indexOf(lane); isLoaded; turn++) {
    const elapsed = stopwatch()
    await asks[turn % asks.length]!()
    lane.longestSeconds = Math.max(lane.longestSeconds, elapsed())
    await sleep(REST_MILLIS)
  }
}

const echoesPerSecond = (millis: number) =>
  Effect.gen(function* () {
    const elapsed = stopwatch()
    let answered = 0
    const lane = Effect.fnUntraced(function* (key: number) {
      const { ask } = Actor.entity(Echo, String(key))
      do {
        const n = answered++
        check((yield* ask.echo(n)) === n, "the echo")
      } while (elapsed() < scaled(millis) / 1000)
    })
    yield* Effect.forEach(numbers(STEADY_KEYS), lane, { concurrency: "unbounded" })
    return answered / elapsed()
  })

const commands = {
  workers: (count: number) => cluster.run(Effect.andThen(Cluster.awaitWorkers(count), Cluster.workers)),

  /** Returns once each entity has been asked. */
  async load() {
    const begin = async (at: number): Promise<Lane> => {
      const key = `${process.pid} ${at}`
      return { key, pid: (await counter(key, {}).ask.add()).pid, acknowledged: 1, longestSeconds: 0, lost: 0 }
    }
    lanes = await Promise.all(numbers(KEYS).map(begin))
    isLoaded = true
    running = lanes.map(drive)
  },

  /** Waits for the asks that are under way. */
  async unload() {
    isLoaded = false
    await Promise.all(running)
    return lanes
  },

  /** Returns once each entity of the load has answered. */
  reachAll: () => Promise.all(lanes.map(read)),

  remind: (count: number) =>
    Promise.all(
      numbers(count).map((key) => cluster.entity(Alarm, String(key), { delay: REMINDER_MILLIS }).tell.ring()),
    ),

  /** It asks none of the entities that have a reminder, so they must be woken by the cluster. */
  reminded: () => counter(RUNG).ask.read(),

  count: (key: string) => counter(key).ask.read(),

  steady: () => cluster.run(Effect.andThen(echoesPerSecond(WARM_UP_MILLIS), echoesPerSecond(MEASURE_MILLIS))),
}

export type Commands = typeof commands

process.on("message", async ([name, argument]: [keyof Commands, never]) =>
  process.send!([await commands[name](argument)]),
)
process.once("SIGTERM", () => void cluster.close().then(() => process.exit()))
process.send!(["ready"])
