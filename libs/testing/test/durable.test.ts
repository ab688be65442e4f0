/** Durable messages and jobs through restarts, faults and long times, on a simulated store and clock. */
import { Clock, Duration, Effect, Fiber, Logger, Option, Stream } from "effect"
import {
  Actor,
  ActorStopped,
  Cluster,
  InvalidValue,
  Job,
  LimitExceeded,
  RefReleased,
  StoreFailed,
  TaskCrashed,
} from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { CurrentSimulation } from "../dist/simulation/Simulation.js"
import { Diary, Refused, Stillborn, seen, stamp } from "./durableActors.ts"

const DAY = Duration.toMillis("1 day")

/** Runs a story of several programs, and checks its warnings: each pattern must match one, and each one a pattern. */
const deployed = async (story, expected: Array<RegExp> = [], options = {}) => {
  const warnings: Array<string> = []
  await Effect.gen(story).pipe(
    Effect.provide(TestCluster.deployment({ workers: 2, ...options })),
    Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])),
    Effect.runPromise,
  )
  expect(warnings.filter((warning) => !expected.some((it) => it.test(warning)))).toEqual([])
  expect(expected.filter((it) => !warnings.some((warning) => it.test(warning)))).toEqual([])
}

const run = (program) => TestCluster.run(Effect.gen(program))
const inOneRun = (program, expected?, options?) => deployed(() => run(program)[Symbol.iterator](), expected, options)
const idleFor = (time) => TestCluster.run(Effect.sleep(time))
const plain = (key) => Actor.entity(Diary, key)
const durable = (key, options?) => Actor.durable(plain(key), options)
const upTo = (count) => Array.from({ length: count }, (_, at) => at)

/** Milliseconds after a send. Some of them fall between its write and its answer. */
const AMID_A_COMMIT = [1, 2, 3, 4, 5, 6]

const LOSS = /was killed by the test/

/** The keys of the store's records, and the pages of its index. */
const stored = Effect.gen(function* () {
  const { list, side } = yield* (yield* (yield* CurrentSimulation).storage.loadStore("")).join()
  const keys = []
  yield* list((batch) => Effect.sync(() => keys.push(...batch.map(({ key }) => key))))
  return [...keys, ...(yield* side.list("due"))]
})

test("after a restart, due entities and jobs wake with no request", () =>
  deployed(function* () {
    yield* run(function* () {
      yield* durable("restart", { delay: "1 hour" }).tell.note("reminder")
      yield* Job.enqueue(stamp, "restart", { delay: "2 hours" })
      yield* durable("restart", { delay: "9 days" }).tell.note("much later")
      yield* durable("cut short").tell.slowly("begun")
      yield* TestCluster.killProgram
    })
    yield* Effect.sleep("90 minutes")
    yield* idleFor("1 hour")
    expect([seen("restart"), seen("cut short")]).toEqual([["reminder", "job"], ["begun"]])
  }))

test("a program whose store fails as it starts takes up the stored messages once it works", () =>
  deployed(
    function* () {
      yield* TestCluster.run(durable("outage", { delay: "1 hour" }).tell.note("due"))
      yield* Effect.sleep("1 day")
      yield* TestCluster.failStore(1)
      yield* run(function* () {
        expect(yield* Effect.flip(durable("refused").tell.note("no"))).toBeInstanceOf(StoreFailed)
        yield* Effect.delay(TestCluster.failStore(0), "1 minute")
        yield* Effect.sleep("1 minute")
      })
      expect([seen("outage"), seen("refused")]).toEqual([["due"], []])
    },
    [/Stored messages wait until the store can be read/],
  ))

test("a year of reminders and of a cron passes in moments, each on time, and missed ticks become one", () =>
  deployed(function* () {
    const months = upTo(12).map((month) => Date.UTC(1970, month + 1))
    const lateness = (key) => seen(key).map((at: number, month) => Math.floor((at - months[month]) / 1000))
    yield* run(function* () {
      for (const at of months) yield* durable("reminded", { at: new Date(at) }).tell.stamp()
      yield* durable("monthly", { id: "rent", cron: "0 0 1 * *" }).tell.stamp()
      yield* Effect.sleep("366 days")
    })
    expect([lateness("reminded"), lateness("monthly")]).toEqual([months.map(() => 0), months.map(() => 0)])
    yield* Effect.sleep("100 days")
    yield* idleFor("1 day")
    expect(seen("monthly")).toHaveLength(13)
    yield* run(function* () {
      yield* Effect.sleep("30 days")
      expect(yield* Actor.cancel(plain("monthly"), "rent")).toBe(true)
      yield* Effect.sleep("40 days")
    })
    expect(
      seen("monthly")
        .slice(13)
        .map((at: number) => new Date(at).toISOString().slice(0, 19)),
    ).toEqual(["1971-05-01T00:00:00"])
  }))

test("a due message for an unknown definition waits with a warning, and is handled once that exists", () =>
  deployed(
    function* () {
      yield* run(function* () {
        yield* Actor.durable(plain("to a stranger")).ask.tell({ actor: "simulated/late", key: "late", text: "kept" })
        yield* Effect.sleep("1 hour")
      })
      expect(seen("late")).toEqual([])
      yield* Effect.promise(() => import("./lateActor.ts"))
      yield* idleFor("1 minute")
      expect(seen("late")).toEqual(["kept"])
    },
    [/Durable messages wait for the actor "simulated\/late": this program cannot run it/],
  ))

test("a due message for a named actor that is not running waits with a warning, and is handled once it runs", () =>
  deployed(
    function* () {
      const spawn = Actor.spawn(Diary, "named", { name: "clerk" })
      yield* TestCluster.run(Effect.flatMap(spawn, (it) => Actor.durable(it, { delay: "1 minute" }).tell.note("kept")))
      yield* run(function* () {
        yield* Effect.sleep("1 hour")
        expect(seen("named")).toEqual([])
        yield* spawn
        yield* Effect.sleep("1 second")
        expect(seen("named")).toEqual(["kept"])
      })
    },
    [/wait for the "simulated\/diary" named "clerk", which is not running/],
  ))

test("a backlog past its limit fails at once, and a full receiver leaves a commit's messages waiting", () =>
  inOneRun(
    function* () {
      for (const n of upTo(3)) yield* durable("full", { delay: "1 minute" }).tell.note(n)
      const refusal = yield* Effect.flip(durable("full").tell.note("refused"))
      expect([refusal.constructor, refusal.limit]).toEqual([LimitExceeded, "durableMessages"])
      yield* durable("sender").ask.forward({ to: "full", texts: ["a", "b"] })
      const tooMany = durable("sender", { retry: { times: 0 } }).ask.forward({ to: "full", texts: ["c", "d"] })
      expect((yield* Effect.flip(tooMany)).message).toMatch(/3 durable messages from .* already wait/)
      yield* Effect.sleep("50 seconds")
      expect(seen("full")).toEqual([])
      yield* Effect.sleep("20 seconds")
      expect(seen("full")).toEqual([0, 1, 2, "a", "b"])
    },
    [/forward" is now a dead letter/],
    { limits: { durableMessages: 3 } },
  ))

test.for(["ask", "tell"])("a durable %s whose handler kills its worker ends as a dead letter", (way) =>
  inOneRun(
    function* () {
      const poisoned = durable(`poison by ${way}`, { id: "poison" })
      yield* Effect.ignore(poisoned[way].explode())
      yield* durable(`poison by ${way}`).tell.note("after")
      yield* Effect.sleep("10 minutes")
      expect(seen(`poison by ${way}`)).toEqual(["after"])
      const error = yield* Effect.flip(poisoned.ask.explode())
      expect([error.constructor, error.message]).toEqual([TaskCrashed, expect.stringMatching(/lost 10 times/)])
    },
    [LOSS, /"poison" .* is now a dead letter/],
    { replace: { max: 100 } },
  ),
)

test("a reminder whose handler kills the whole program ends as a dead letter", () =>
  deployed(
    function* () {
      yield* TestCluster.run(durable("bomb", { id: "bomb", delay: "1 minute" }).tell.explodeProgram())
      const lives = yield* Effect.replicateEffect(idleFor("2 minutes"), 13)
      expect(lives.map(Option.isSome).slice(-4)).toEqual([false, false, true, true])
    },
    [/"bomb" .* is now a dead letter/],
  ))

test("a message with no id takes effect once when its answer is lost, however short its `remember`", () =>
  inOneRun(
    function* () {
      for (const millis of AMID_A_COMMIT) {
        const worker = yield* plain("brief").ask.where()
        const asking = yield* Effect.forkChild(durable("brief", { remember: 0 }).ask.note(millis))
        yield* Effect.andThen(Effect.delay(TestCluster.kill(worker), millis), Fiber.join(asking))
      }
      expect(yield* plain("brief").ask.notes()).toEqual(AMID_A_COMMIT)
    },
    [LOSS],
    { replace: { max: 100 } },
  ))

test("an id and a job's result expire after `remember`, and the job's record goes", () =>
  inOneRun(function* () {
    const job = yield* Job.enqueue(stamp, "expiring job", { remember: "1 hour" })
    yield* durable("expiry").ask.enqueue("expiring job of a commit")
    const once = durable("expiry", { id: "x", remember: "1 hour" }).ask.note("x")
    expect([yield* once, yield* Job.result(job)]).toEqual([1, 1])
    yield* Effect.sleep("59 minutes")
    expect([yield* once, yield* Job.result(job)]).toEqual([1, 1])
    yield* Effect.sleep("2 minutes")
    expect(yield* stored).toEqual(['["simulated/diary","entity","expiry"]'])
    expect([yield* once, yield* Job.status(job), yield* Stream.runCollect(Job.list(stamp))]).toEqual([2, undefined, []])
    expect(yield* Effect.flip(Job.result(job))).toBeInstanceOf(RefReleased)
  }))

test("a clock that jumps loses no message, and changes no order", () =>
  inOneRun(function* () {
    yield* TestCluster.setClock("forwards", "100 days")
    yield* durable("jumps", { delay: "10 days" }).tell.note("skipped over")
    yield* durable("jumps", { delay: "30 days" }).tell.note("put off")
    yield* Effect.andThen(Effect.sleep("1 minute"), TestCluster.setClock("forwards", "20 days"))
    yield* Effect.sleep("2 hours")
    yield* durable("jumps").tell.slowly("before")
    yield* TestCluster.setClock("back", "20 days")
    yield* durable("jumps").tell.note("after")
    yield* Effect.sleep("29 days")
    expect(seen("jumps")).toEqual(["skipped over", "before", "after"])
    yield* Effect.sleep("1 day")
    expect(seen("jumps").at(-1)).toBe("put off")
  }))

test("messages that are not due keep no program from ending, and due ones are finished first", () =>
  deployed(function* () {
    yield* run(function* () {
      yield* durable("ending", { delay: "1 minute" }).tell.note("not yet")
      yield* durable("ending").tell.slowly("slow")
      yield* durable("ending").tell.forward({ to: "ending too", texts: ["passed on"] })
    })
    expect([seen("ending"), seen("ending too")]).toEqual([["slow"], ["passed on"]])
    expect(yield* Clock.currentTimeMillis).toBeLessThan(3000)
  }))

test("waiting reminders keep no entity in memory", () =>
  inOneRun(function* () {
    const keys = upTo(40).map((at) => `asleep ${at}`)
    yield* Effect.forEach(keys, (key) => durable(key, { delay: "1 day" }).tell.note("up"), { concurrency: 40 })
    yield* Effect.sleep("1 minute")
    const { nodes } = yield* Cluster.stats
    const shards = nodes.flatMap(({ actors = [] }) => actors)
    expect(new Set(shards.map(({ instances }) => instances))).toEqual(new Set([0]))
    yield* Effect.sleep(DAY)
    expect(keys.flatMap(seen)).toHaveLength(40)
  }))

test("a timer's write is no part of a handler's commit", () =>
  inOneRun(function* () {
    expect(yield* Effect.flip(durable("timer").ask.refuseBesideTimer())).toBeInstanceOf(Refused)
    yield* Effect.sleep("1 minute")
    expect(yield* plain("timer").ask.notes()).toEqual(["timer"])
  }))

test("a message that comes due during the commit that cancels it is not handled", () =>
  inOneRun(function* () {
    yield* durable("race", { id: "x", delay: "1 second" }).tell.note("handled")
    yield* plain("race").ask.cancelSlowly("x")
    yield* Effect.sleep("1 minute")
    expect(seen("race")).toEqual(["cancelled: true"])
  }))

test("a cancel whose answer is lost with its worker still says that it withdrew the message", () =>
  inOneRun(
    function* () {
      for (const millis of AMID_A_COMMIT) {
        yield* durable("lost cancel", { id: "x", delay: "1 day" }).tell.note("never")
        const worker = yield* plain("lost cancel").ask.where()
        const cancelling = yield* Effect.forkChild(Actor.cancel(plain("lost cancel"), "x"))
        yield* Effect.delay(TestCluster.kill(worker), millis)
        expect(yield* Fiber.join(cancelling)).toBe(true)
      }
    },
    [LOSS],
    { replace: { max: 100 } },
  ))

test("messages go on to an entity whose shard has moved while one waited for its answer", () =>
  inOneRun(function* () {
    const asking = yield* Effect.forkChild(durable("moved", { delay: "1 minute" }).ask.note("first"))
    yield* Cluster.remove([yield* Effect.delay(plain("moved").ask.where(), "1 second")])
    expect(yield* Effect.timeoutOption(Fiber.join(asking), "2 minutes")).toEqual(Option.some(1))
  }))

test("a cycle of waits through a durable ask is found", () =>
  inOneRun(
    function* () {
      const error = yield* Effect.flip(Effect.timeout(plain("hen").ask.askDurably(["egg", "hen"]), "1 minute"))
      expect([error.constructor, error.message]).toEqual([InvalidValue, expect.stringMatching(/in a cycle/)])
    },
    [/in a cycle/],
  ))

test("messages that were not waited for keep their order, and take effect once with no `remember`, whenever the worker dies", async () => {
  for (const millis of upTo(12))
    await inOneRun(
      function* () {
        const key = `loss ${millis}`
        yield* durable(key).ask.note("first")
        const sends = upTo(4).map((n) => Effect.delay(durable(key, { remember: 0 }).ask.note(n), 2 * n))
        const sending = yield* Effect.forkChild(Effect.all(sends, { concurrency: "unbounded" }))
        yield* Effect.delay(TestCluster.kill(2, "process"), millis)
        yield* Fiber.join(sending)
        expect(yield* durable(key).ask.notes()).toEqual(["first", 0, 1, 2, 3])
      },
      [/was killed by SIGKILL/],
    )
})

test("a message whose actor's start fails with ActorStopped is tried again, and ends as a dead letter", () =>
  inOneRun(
    function* () {
      const asked = Actor.durable(Actor.entity(Stillborn, "a"), { retry: { times: 1 } }).ask.ping()
      expect(yield* Effect.flip(asked)).toBeInstanceOf(ActorStopped)
    },
    [/will be tried again/, /is now a dead letter/],
  ))
