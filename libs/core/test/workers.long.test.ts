import { Effect, Fiber, Scope, Stream } from "effect"
import {
  Channel,
  Cluster,
  Future,
  InvalidConfig,
  LaunchFailed,
  LimitExceeded,
  NoWorkers,
  Parallel,
  RemoteRef,
  Task,
  WorkerLost,
  WorkerPool,
} from "tutti"
import { describe, expect, test } from "vitest"
import {
  eventually,
  failure,
  onEveryTransport,
  onIsolatedTransports,
  openCluster,
  TRANSPORTS,
} from "../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import * as tasks from "./modules/tasks.js"

const ids = Effect.map(Cluster.workers, (workers) => workers.map(({ id }) => id))

describe("adding and removing", () => {
  onEveryTransport(
    "workers come and go, with events, labels and ids that are never reused",
    function* () {
      expect(yield* Task.everywhere(tasks.whoAmI, 0)).toEqual([1])
      const events = yield* Effect.forkChild(Stream.runCollect(Stream.take(Cluster.events, 4)), {
        startImmediately: true,
      })
      const two = yield* Effect.forkChild(Cluster.awaitWorkers(2))
      expect(yield* Cluster.add(1)).toEqual([2])
      expect(yield* Cluster.add(1, { labels: ["gpu"] })).toEqual([3])
      yield* Fiber.join(two)
      expect(new Set(yield* Parallel.map(Parallel.range(0, 50), tasks.whoAmI, { on: { label: "gpu" } }))).toEqual(
        new Set([3]),
      )
      yield* Cluster.remove([2])
      expect((yield* failure(WorkerLost, Task.call(tasks.callOn, 2))).reason).toBe("was removed")
      yield* Cluster.remove([2, 3])
      expect([yield* ids, yield* Task.call(tasks.whoAmI, 0)]).toEqual([[], 1])
      const seen = (yield* Fiber.join(events)).map(({ _tag, worker }) => `${_tag} ${worker.id}`)
      expect(seen).toEqual(["WorkerJoined 2", "WorkerJoined 3", "WorkerLeft 2", "WorkerLeft 3"])

      yield* failure(NoWorkers, Cluster.remove([99]))
      expect((yield* failure(InvalidConfig, Cluster.add(1, { lables: [] }))).message).toContain('"labels"')
    },
    { workers: 0 },
  )

  onEveryTransport(
    "a removed worker finishes its work and hands over its results, unless its grace runs out",
    function* () {
      const [gate, events] = yield* Effect.replicateEffect(Channel.make(), 2)
      const large = yield* Task.spawn((length) => new Uint8Array(length), 1_000_000, { on: 2 })
      const running = yield* Task.spawn(tasks.take, gate, { on: 2 })
      const endless = yield* Task.spawn(tasks.hang, events, { on: 3 })
      yield* Effect.all([Future.wait(large), Channel.take(events)])
      const removing = yield* Effect.forkChild(Cluster.remove([2]), { startImmediately: true })
      expect(new Set(yield* Parallel.map(Parallel.range(0, 20), tasks.whoAmI))).toEqual(new Set([3]))
      yield* Channel.put(gate, "finished")
      yield* Fiber.join(removing)
      expect([yield* Future.get(running), (yield* Future.get(large)).length]).toEqual(["finished", 1_000_000])
      yield* Cluster.remove([3], { grace: "10 millis" })
      yield* failure(WorkerLost, Future.get(endless))
    },
    {},
  )

  onIsolatedTransports(
    "a worker that dies before it is ready is LaunchFailed, with its last output",
    function* () {
      const dies = `data:text/javascript,if (process.env.DIE) { console.error("no licence left"); process.exit(4) }`
      yield* Cluster.load(dies)
      const error = yield* failure(LaunchFailed, Cluster.add(1, { env: { DIE: "yes" } }))
      expect(error.message).toMatch(/code 4.*no licence left/s)
      expect(yield* ids).toEqual([2])
    },
    { workers: 1 },
  )
})

test.each(TRANSPORTS)("callers that outlast their cluster are told that it closed, on %s", async (transport) => {
  const cluster = await openCluster({ transport, workers: 1 })
  const scope = Scope.makeUnsafe()
  const events = await cluster.run(Scope.provide(Channel.make({ capacity: 4 }), scope))
  const callers = [Task.call(tasks.hang, events), Parallel.map([events], tasks.hang)].map((work) =>
    cluster.run(Effect.flip(work)),
  )
  await cluster.run(Effect.replicateEffect(Channel.take(events), 2))
  await cluster.close()
  for (const error of await Promise.all(callers))
    expect([error._tag, error.message]).toEqual(["NoWorkers", expect.stringContaining("closing")])
})

describe("losing workers", () => {
  onIsolatedTransports(
    "an exit or an uncaught error is WorkerLost, and a replacement runs the next task",
    function* ({ logged }) {
      expectWarnings(WORKER_LOST)
      const [exiting, next] = yield* Effect.all([Task.spawn(tasks.exit, 7), Task.spawn(tasks.whoAmI, 0)])
      const error = yield* failure(WorkerLost, Future.get(exiting))
      expect(error).toMatchObject({
        worker: 2,
        reason: expect.stringContaining("code 7"),
        message: expect.stringMatching(/"exit".*retries/),
      })
      expect(yield* Future.get(next)).toBe(3)
      yield* logged(/Worker 2.*being replaced/)

      const stray = () => new Promise(() => setImmediate(() => JSON.parse("stray")))
      expect((yield* failure(WorkerLost, Task.call(stray, 0))).message).toContain("SyntaxError")
    },
    { workers: 1 },
  )

  onIsolatedTransports(
    "running out of memory is WorkerLost",
    function* () {
      expectWarnings(WORKER_LOST)
      const hoard = () => {
        for (const all = []; ; ) all.push({ filler: new Array(1000).fill(all.length) })
      }
      const [worker] = yield* Cluster.add(1, { nodeFlags: ["--max-old-space-size=48"] })
      expect((yield* failure(WorkerLost, Task.call(hoard, 0, { on: worker }))).message).toMatch(/out of memory/)
    },
    { workers: 0, replace: { max: 0 } },
  )

  onIsolatedTransports(
    "a task with retries runs again, and one that keeps killing workers fails alone",
    function* () {
      expectWarnings(WORKER_LOST)
      const lives = yield* Channel.make({ capacity: 2 })
      yield* Channel.putAll(lives, ["die", "live"])
      expect(yield* Task.call(tasks.exitOnce, lives)).toBe("lived")
      const results = yield* Parallel.map(Parallel.range(-200, 200), tasks.exitOnThree, {
        retries: 1,
        onError: (error) => error._tag,
      })
      expect(results).toEqual(Array.from(Parallel.range(-200, 200), (n) => (n === 3 ? "WorkerLost" : n)))
    },
    {},
  )

  onIsolatedTransports(
    "what a dead worker had not started moves on, and spends no retry",
    function* () {
      expectWarnings(WORKER_LOST)
      const many = (count, task) =>
        Effect.forEach(Parallel.range(0, count), (n) => Effect.result(Task.call(task, n)), { concurrency: "unbounded" })
      yield* many(2000, tasks.square)
      const results = yield* many(500, tasks.exitOnThree)
      expect(results.flatMap((result, n) => (result._tag === "Failure" ? [n] : []))).toEqual([3])
    },
    { workers: 1 },
  )

  onIsolatedTransports(
    "what a dead worker owned or asked for ends, and with none left, work fails",
    function* () {
      expectWarnings(WORKER_LOST)
      const events = yield* Channel.make({ capacity: 2 })
      const [ref, channel, pool] = yield* Effect.all([
        RemoteRef.make(1, { on: 2 }),
        Channel.makeOn(2),
        WorkerPool.make([2]),
      ])
      const holder = yield* Task.spawn(tasks.holdRefOn, { on: 3, events }, { on: pool })
      yield* Channel.take(events)
      const waiters = yield* Effect.all([
        Task.spawn(tasks.take, channel, { on: 3 }),
        Task.spawn(tasks.square, 1, { on: pool }),
      ])
      yield* failure(WorkerLost, Task.call(tasks.exit, 1, { on: 2 }))
      for (const lost of [Future.get(holder), Future.get(waiters[0]), RemoteRef.get(ref)])
        yield* failure(WorkerLost, lost)
      yield* failure(NoWorkers, Future.get(waiters[1]))
      yield* eventually(Cluster.stats, ({ nodes }) => nodes.find(({ id }) => id === 3).handles === 0)

      yield* failure(WorkerLost, Task.call(tasks.exit, 5))
      for (const work of [
        Task.call(tasks.square, 1),
        Parallel.map([1], tasks.square),
        Task.everywhere(tasks.square, 1),
        Cluster.awaitWorkers(1),
      ]) {
        expect((yield* failure(NoWorkers, work)).message).toContain("code 5")
      }
    },
    { replace: { max: 0 } },
  )

  onIsolatedTransports(
    "killAfter replaces a worker that ignores its interruption",
    function* () {
      const events = yield* Channel.make({ capacity: 1 })
      const left = yield* Effect.forkChild(Stream.runHead(Cluster.events), { startImmediately: true })
      yield* Effect.race(
        Task.call(tasks.announceAndSpin, { events, deaf: true }, { killAfter: "20 millis" }),
        Channel.take(events),
      )
      expect((yield* Fiber.join(left)).value.reason).toContain('"announceAndSpin" ran on')
      expect(yield* Task.call(tasks.whoAmI, 0)).toBe(3)
    },
    { workers: 1 },
  )
})

onEveryTransport(
  "past the limits senders wait, and then fail at once",
  function* () {
    const [pool, gate] = [yield* WorkerPool.make(), yield* Channel.make()]
    const spawn = Task.spawn(tasks.take, gate, { on: pool })
    yield* Effect.replicateEffect(spawn, 3)
    const waiting = yield* Effect.replicateEffect(Effect.forkChild(spawn, { startImmediately: true }), 3)
    expect((yield* failure(LimitExceeded, spawn)).limit).toBe("waitingSenders")
    expect(waiting.map((fiber) => fiber.pollUnsafe())).toEqual([undefined, undefined, undefined])
    yield* Channel.putAll(gate, [1, 2, 3, 4, 5, 6])
    expect(yield* Future.all(yield* Fiber.joinAll(waiting))).toEqual([4, 5, 6])

    yield* Effect.replicateEffect(Effect.forkChild(Channel.put(gate, 0), { startImmediately: true }), 3)
    yield* failure(LimitExceeded, Channel.put(gate, 0))
    expect((yield* failure(LimitExceeded, Task.call(tasks.echo, new Uint8Array(200_000)))).limit).toBe("valueBytes")
  },
  { workers: 1, limits: { queuedCalls: 2, waitingSenders: 3, valueBytes: 100_000 } },
)
