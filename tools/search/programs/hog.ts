/** A program that has others send to its node in every way there is, and then keeps that node's event loop. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { Actor, Channel, Cluster, Future, Parallel, RemoteRef, Task, Topic, type WorkerId } from "tutti"
import { TestCluster } from "tutti/testing"
import { type Ballast, ballast, checkBallast } from "../ballast.ts"
import { Dice } from "../Dice.ts"
import { attempt, journal, together } from "../Journal.ts"

export const STALL_MILLIS = 240_000

const stall = Effect.gen(function* () {
  const from = yield* Clock.currentTimeMillis
  journal.stall = { node: yield* Cluster.self, from, until: from + STALL_MILLIS }
  journal.note(`STALL: node ${journal.stall.node} computes`)
  journal.onStall?.()
  yield* TestCluster.compute(STALL_MILLIS)
})

const Sink = Actor.make("search/sink", () => ({
  take: (load: Ballast) => checkBallast(load, "a message to the hog"),
  stall: () => stall,
}))

const news = Topic.make<Ballast>("search/news")

/** What the hog's node owns. A client hosts no actors. */
interface Inlets {
  readonly channel: Channel.Channel<Ballast>
  readonly ref: RemoteRef.RemoteRef<Ballast> | undefined
  readonly sink: Actor.RefOf<typeof Sink> | undefined
}

const WAYS = {
  put: ({ channel }: Inlets, load: Ballast) => Channel.put(channel, load),
  "await put": ({ channel }: Inlets, load: Ballast) => Effect.promise(() => channel.put(load)),
  publish: (_: Inlets, load: Ballast) => Topic.publish(news, load),
  tell: ({ sink }: Inlets, load: Ballast) => sink!.tell.take(load),
  ask: ({ sink }: Inlets, load: Ballast) => sink!.ask.take(load),
  set: ({ ref }: Inlets, load: Ballast) => RemoteRef.set(ref!, load),
}

interface Sender {
  readonly inlets: Inlets
  readonly way: keyof typeof WAYS
  readonly on: WorkerId
  /** It completes this when it has sent enough to be let run ahead. */
  readonly ready: Future.Future<boolean>
}

/** Gives the time at which it began its last send. */
const send = Effect.fnUntraced(function* ({ inlets, way, ready }: Sender) {
  const dice = yield* Dice.here
  let lastSentAt = 0
  const burst = Effect.fnUntraced(function* (count: number) {
    for (let left = count; left > 0; left--) {
      lastSentAt = yield* Clock.currentTimeMillis
      yield* WAYS[way](inlets, ballast(dice, journal.ballastShare / 4))
    }
  })
  yield* burst(dice.pick([1, 12, 40]))
  yield* Future.complete(ready, true)
  yield* Effect.sleep(dice.pick([dice.millis(100), 500, 500]))
  yield* burst(dice.pick([0, 1, 1, 2, 12]))
  if (dice.chance(0.3)) yield* Effect.sleep(STALL_MILLIS)
  return lastSentAt
})

const sendTask = Task.make("search/pester", send)

const sendAsync = Task.make("search/pester-async", async (sender: Sender, { run }) => await run(send(sender)))

const Pest = Actor.make("search/pest", () => ({ send }))

const SENDERS: Record<string, (sender: Sender) => Effect.Effect<number, unknown, Cluster.Cluster | Scope.Scope>> = {
  task: (it) => Task.call(sendTask, it, { on: it.on }),
  "async task": (it) => Task.call(sendAsync, it, { on: it.on }),
  map: (it) => Effect.map(Parallel.map([it], sendTask, { on: it.on }), ([lastSentAt]) => lastSentAt!),
  handler: (it) => Effect.flatMap(Actor.spawn(Pest, undefined, { on: it.on }), (pest) => pest.ask.send(it)),
}

const EXCUSES = { isTied: true, also: ["ActorStopped", "RefReleased"] }

/** It runs on the controller, which can see a result that has overtaken what its own task sent. */
const overseeSender = Task.make("search/oversee", (sender: Sender) =>
  Effect.gen(function* () {
    const kind = (yield* Dice.here).pick(Object.keys(SENDERS))
    const what = `the hog's ${kind} that does ${sender.way} on worker ${sender.on}`
    const sent = yield* attempt(what, SENDERS[kind]!(sender), EXCUSES)
    const now = yield* Clock.currentTimeMillis
    const { stall, severity } = journal
    // A result does not wait for a publication, nor for a node that is lost.
    if (!sent || !stall || severity === "deadly" || sender.way === "publish") return
    journal.check(sent.value <= stall.from || now >= stall.until, () => `The result of ${what} overtook what it sent.`)
  }).pipe(Effect.scoped),
)

export const hog = Effect.gen(function* () {
  const dice = yield* Dice.here
  const self = yield* Cluster.self
  const workers = (yield* Cluster.workers).map(({ id }) => id)
  const isWorker = workers.includes(self)
  const others = workers.filter((id) => id !== self)
  const inlets: Inlets = {
    channel: yield* Channel.make<Ballast>({ capacity: dice.pick([128, 10_000, Infinity]) }),
    ref: isWorker ? yield* RemoteRef.make<Ballast>(undefined, { on: self }) : undefined,
    sink: isWorker ? yield* Actor.spawn(Sink, undefined, { on: self }) : undefined,
  }
  const subscription = yield* Topic.subscribe(news, { overflow: dice.pick(["wait", "drop-oldest"]) })
  const take = Effect.map(Channel.select([inlets.channel, subscription]), ({ item }) =>
    checkBallast(item, "an item for the hog"),
  )
  yield* Effect.forkScoped(Effect.forever(take))
  const startSender = Effect.fnUntraced(function* (on: WorkerId) {
    const way = dice.pick<Sender["way"]>(
      isWorker ? ["put", "await put", "tell", "tell", "publish", "ask", "set"] : ["put", "await put", "publish"],
    )
    const ready = yield* Future.make<boolean>()
    const sending = yield* Effect.forkScoped(Task.call(overseeSender, { inlets, way, on, ready }, { on: 1 }))
    yield* Effect.raceFirst(Future.get(ready), Fiber.join(sending))
    return sending
  })
  const sending = yield* together([1, ...others, ...others].filter(() => dice.chance(0.6)).map(startSender))
  yield* inlets.sink && dice.chance(0.5) ? inlets.sink.ask.stall() : stall
  yield* Fiber.joinAll(sending)
}).pipe(Effect.scoped)
