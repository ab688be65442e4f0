import { Effect, Fiber, Stream } from "effect"
import { Actor, ActorStopped, Channel, InvalidValue, Job, RefReleased, Task, TaskCrashed, Unserializable } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport } from "../../../runtime/test/harness.ts"
import { allowWarnings } from "../../../runtime/test/warnings.ts"
import {
  Account,
  AsyncAccount,
  broken,
  Diary,
  depositOnce,
  endless,
  Overdrawn,
  parseDay,
  square,
  whereAmI,
} from "./actors.js"

const account = (key) => Actor.entity(Account, key)
const diary = (key) => Actor.entity(Diary, key)
const balanceBecomes = (key, amount) => eventually(account(key).ask.balance(), (it) => it === amount)
const notesOf = (key, count) => eventually(diary(key).ask.notes(), (notes) => notes.length >= count)
const QUICK = { times: 2, backoff: 1 }

onEveryTransport("a repeat with the same id takes effect once, and gets the first reply", function* () {
  const once = Actor.durable(account("ann"), { id: "'; drop\0\ud800" })
  expect(yield* Effect.all([once.ask.deposit(5), once.ask.deposit(5)], { concurrency: 2 })).toEqual([5, 5])
  expect(yield* Actor.durable(account("ann")).ask.deposit(1)).toBe(6)
  yield* Actor.stop(account("ann"))
  yield* once.tell.deposit(5)
  expect(yield* once.ask.deposit(5)).toBe(5)
  expect((yield* failure(InvalidValue, once.ask.deposit(6))).message).toMatch(/is that of another message/)
  expect(yield* account("ann").ask.balance()).toBe(6)
})

onEveryTransport("durable tells keep their order, and a plain ask does not overtake them", function* () {
  const numbers = Array.from({ length: 100 }, (_, at) => at)
  yield* Effect.forEach(numbers, (n) => Actor.durable(diary("order"), { id: `${n}` }).tell.note(n))
  expect(yield* diary("order").ask.notes()).toEqual(numbers)
  yield* Actor.durable(diary("source")).tell.sendMany({ to: "sink", count: 300 })
  expect((yield* notesOf("sink", 300)).slice(0, 100)).toEqual(numbers)
})

onEveryTransport("a declared error is the reply, and undoes the handler's writes and messages", function* () {
  yield* account("bob").ask.deposit(10)
  const overdraft = Actor.durable(account("bob"), { id: "big" }).ask.transfer({ to: "cy", amount: 11 })
  expect((yield* failure(Overdrawn, overdraft)).balance).toBe(10)
  yield* account("bob").ask.deposit(10)
  expect((yield* failure(Overdrawn, overdraft)).balance).toBe(10)
  yield* failure(Overdrawn, account("bob").ask.transferAtomically({ to: "cy", amount: 21 }))
  const orders = [3, 100, 4].map((amount) => ({ to: "cy", amount }))
  yield* Actor.durable(account("bob")).ask.tryTransfers(orders)
  yield* balanceBecomes("cy", 7)
  expect(yield* account("bob").ask.balance()).toBe(13)
})

onEveryTransport("an async handler's writes and messages are one commit too", function* () {
  const payer = Actor.durable(Actor.entity(AsyncAccount, "dee"))
  yield* failure(Overdrawn, payer.ask.transfer({ to: "eve", amount: 11 }))
  expect(yield* payer.ask.transfer({ to: "eve", amount: 4 })).toBe(6)
  yield* balanceBecomes("eve", 4)
})

onEveryTransport("a throw is retried ahead of later messages, and a dead letter holds up none", function* ({ logged }) {
  allowWarnings(/will be tried again/)
  const writer = Actor.durable(diary("retry"), { retry: QUICK })
  yield* writer.tell.stumble({ text: "a", times: 2 })
  const hopeless = Actor.durable(writer, { id: "b" }).ask.stumble({ text: "b", times: 3 })
  expect((yield* failure(TaskCrashed, hopeless)).message).toMatch(/stumbled on b/)
  yield* logged(/The message "b" to .*stumble" is now a dead letter/)
  yield* writer.ask.note("c")
  yield* failure(TaskCrashed, hopeless)
  expect(yield* diary("retry").ask.notes()).toEqual(["a", "c"])
})

onEveryTransport("a message waits for its time, and can be cancelled and sent anew", function* () {
  const tomorrow = Actor.durable(diary("later"), { id: "x", delay: "1 day" })
  yield* tomorrow.tell.note("never")
  const asking = yield* Effect.forkChild(tomorrow.ask.note("never"), { startImmediately: true })
  yield* Actor.durable(diary("later"), { delay: 20 }).tell.note("second")
  yield* Actor.durable(diary("later"), { at: new Date(0) }).tell.note("first")
  expect((yield* notesOf("later", 2)).toSorted()).toEqual(["first", "second"])
  expect([yield* Actor.cancel(diary("later"), "x"), yield* tomorrow.pipe(Actor.cancel("x"))]).toEqual([true, false])
  yield* failure(ActorStopped, Fiber.join(asking))
  expect(yield* Actor.durable(diary("later"), { id: "x" }).ask.note("third")).toBe("third")
})

onEveryTransport("a handler moves its own reminder within its commit, and may renew the one it handles", function* () {
  const own = Actor.durable(diary("own"))
  yield* own.ask.remind({ text: "old", options: { id: "r", delay: "1 day" } })
  expect(yield* own.ask.postpone({ text: "new", options: { id: "r", delay: 1 } })).toBe(true)
  expect(yield* notesOf("own", 1)).toEqual(["new"])
  yield* Actor.durable(diary("own"), { id: "count" }).tell.countDown(2)
  expect(yield* notesOf("own", 4)).toEqual(["new", 2, 1, 0])
})

onEveryTransport("a task sends durably, and so does anyone to a named actor", function* () {
  const named = yield* Actor.spawn(Account, "", { name: "till" })
  expect(yield* Task.call(depositOnce, named)).toBe(3)
  expect(yield* Actor.durable(named, { id: "from a task" }).ask.deposit(3)).toBe(3)
  const unnamed = yield* Actor.spawn(Diary, "").pipe(Effect.flip)
  expect(unnamed.message).toMatch(/Give Actor.spawn a `name`/)
})

onEveryTransport("bad input fails at once for its sender, and nothing is stored", function* ({ logged }) {
  const refusal = (options, type = InvalidValue, value = "x") =>
    Effect.map(failure(type, Actor.durable(diary("bad"), options).tell.note(value)), ({ message }) => message)
  expect(yield* refusal({ cron: "61 * * * *" })).toMatch(/The `cron` "61 \* \* \* \*".*cannot be used/)
  expect(yield* refusal({ cron: "0 0 30 2 *" })).toMatch(/cannot be used/)
  expect(yield* refusal({ cron: "* * * * *", timeZone: "Mars/Olympus" })).toMatch(/Mars\/Olympus/)
  expect(yield* refusal({ at: new Date("soon") })).toMatch(/`at` must be a valid Date/)
  expect(yield* refusal({ at: new Date(), delay: 1 })).toMatch(/not both/)
  expect(yield* refusal({ delay: "a while" })).toMatch(/`delay` must be a duration/)
  expect(yield* refusal({ id: 7 })).toMatch(/must be a string/)
  for (const id of ["order 17", 17, 0]) {
    expect(yield* refusal(id)).toMatch(/must be an object, such as { id:/)
    expect((yield* failure(InvalidValue, Job.enqueue(parseDay, "x", id))).message).toMatch(/such as { id:/)
  }
  expect(yield* refusal({ retry: 3 })).toMatch(/such as { times: 3 }, not 3/)
  expect(yield* refusal({ retry: { times: -1 } })).toMatch(/`retry.times`/)
  expect(yield* refusal({}, Unserializable, yield* Channel.make())).toMatch(/message is a handle/)
  const plain = Actor.durable(diary("bad"))
  expect((yield* failure(InvalidValue, plain.ask.noet(1))).message).toMatch(/Did you mean "note"/)
  expect((yield* failure(InvalidValue, plain.tell.noet(1))).message).toMatch(/Did you mean "note"/)
  expect(yield* diary("bad").ask.notes()).toEqual([])

  const waitsForItself = yield* failure(InvalidValue, Actor.durable(account("fay")).ask.askOther("gus"))
  expect(waitsForItself.message).toMatch(/is within a commit.*Use `tell`/)
  expect(yield* account("fay").ask.askOther("gus")).toBe(0)
  yield* Actor.durable(account("gus"), { id: "one" }).ask.deposit(1)
  yield* account("fay").ask.deposit(2)
  yield* Actor.durable(account("fay")).ask.transfer({ to: "gus", amount: 2, options: { id: "one" } })
  yield* logged(/"one@.*is now a dead letter.*is that of another message/)
  allowWarnings(/askOther" is now a dead letter/)
})

onEveryTransport("only the keys that have state are listed, and clearing takes one out", function* () {
  const keys = Effect.map(Stream.runCollect(Actor.keys(Account)), (all) => all.filter((key) => key.startsWith("k")))
  yield* Effect.forEach(["k1", "k2"], (key) => account(key).ask.deposit(1))
  yield* account("k3").ask.balance()
  yield* Actor.durable(account("k4"), { delay: "1 day" }).tell.deposit(1)
  expect((yield* keys).toSorted()).toEqual(["k1", "k2"])
  yield* account("k1").ask.close()
  expect([yield* account("k1").ask.balance(), yield* keys]).toEqual([0, ["k2"]])
  yield* Actor.stop(account("k1"))
  expect(yield* account("k1").ask.deposit(2)).toBe(2)
})

onEveryTransport("a job runs once for its id, with its task's schemas, and keeps its result", function* ({ logged }) {
  const job = yield* Job.enqueue(square, 7, { id: "seven" })
  expect(yield* Job.enqueue(square, 7, { id: "seven" })).toEqual(job)
  expect([yield* Job.result(Job.find(square, "seven")), yield* Job.status(job)]).toEqual([49, "done"])
  expect((yield* failure(InvalidValue, Job.enqueue(square, 8, { id: "seven" }))).message).toMatch(/another input/)
  expect(yield* Job.result(yield* Actor.durable(account("hal")).ask.enqueue(3))).toBe(9)

  expect(yield* Job.result(yield* Job.enqueue(parseDay, new URL("a:/b/c")))).toEqual(new URL("a:/b/next"))
  const refused = yield* Job.enqueue(parseDay, new URL("a:/"))
  expect([(yield* failure(Overdrawn, Job.result(refused))).balance, yield* Job.status(refused)]).toEqual([7, "failed"])

  allowWarnings(/will be tried again/)
  const hopeless = yield* Job.enqueue(broken, undefined, { retry: QUICK })
  expect((yield* failure(TaskCrashed, Job.result(hopeless))).message).toMatch(/out of paper/)
  yield* logged(/of "durable-broken" is now a dead letter/)
  expect(yield* Job.status(Job.find(square, "none"))).toBeUndefined()
  yield* failure(
    InvalidValue,
    Job.enqueue((n) => n, 1),
  )
  yield* failure(InvalidValue, Job.enqueue(square, 1, { on: 2 }))
  expect(yield* Job.result(yield* Job.enqueue(whereAmI, undefined, { on: 1 }))).toBe(1)
})

onEveryTransport("a job is listed by its status, and cancelled whether it waits or runs", function* () {
  const ids = (status) => Effect.map(Stream.runCollect(Job.list(endless, { status })), (all) => all.map(({ id }) => id))
  const later = yield* Job.enqueue(endless, undefined, { id: "later", delay: "1 day" })
  const now = yield* Job.enqueue(endless, undefined, { id: "now" })
  yield* eventually(Job.status(now), (status) => status === "running")
  expect([yield* ids("waiting"), yield* ids("running"), yield* ids("done")]).toEqual([["later"], ["now"], []])
  const result = yield* Effect.forkChild(Job.result(now), { startImmediately: true })
  expect([yield* Job.cancel(later), yield* Job.cancel(now), yield* Job.cancel(now)]).toEqual([true, true, false])
  expect((yield* failure(RefReleased, Fiber.join(result))).message).toMatch(/was cancelled/)
  expect((yield* ids("cancelled")).toSorted()).toEqual(["later", "now"])
})
