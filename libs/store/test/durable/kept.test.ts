/** What was stored of durable messages and jobs opens whole: records of format 2, pages, the index, and an export. */
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect, Stream } from "effect"
import { Actor, Job, Tutti } from "tutti"
import { file } from "tutti/store"
import { expect } from "vitest"
import { checkExport, findActors, findJobs, importStore, readExport, writeExport } from "#admin"
import { eventually } from "../../../runtime/test/harness.ts"
import { test } from "../../../transport-nats/test/rig.ts"
import { double, Till } from "./keptActors.js"
import { Account } from "./stateActors.js"

const fixture = (name) => join(import.meta.dirname, "fixtures", name)
const EXPORT = fixture("export-1.tutti")
const LATER = new Date("2126-01-01T00:00:00Z")

const withStore = (dir, use) =>
  Effect.runPromise(Effect.scoped(Effect.flatMap(file.open({ dir }, { warn: expect.unreachable }), use)))

const runOn = (dir, steps) =>
  Tutti.runPromise(Effect.gen(steps), { transport: "in-process", workers: 1, store: { kind: "file", dir } })

const check = (path) => checkExport(readExport(path), path)

const opensWhole = async (dir) => {
  const all = (find, selection) => withStore(dir, (store) => find(store, selection, (it) => [it]))
  expect((await all(findActors, { name: "kept.till", key: "ann" })).found).toMatchObject([
    {
      state: { version: 1, value: 120 },
      waiting: [
        { id: "reminder", handler: "add", input: 1000, at: LATER },
        {
          id: "yearly",
          at: new Date("2126-01-01T08:00Z"),
          cron: { expression: "0 9 1 1 *", timeZone: "Europe/Paris" },
        },
      ],
      outgoing: [{ to: { actor: "kept.till", kind: "entity", key: "bob" }, input: 20 }],
      dead: [{ id: "refund", input: -5, attempts: 1, error: { message: expect.stringContaining("no refunds today") } }],
      remembered: 152,
    },
  ])
  expect((await all(findJobs, {})).found.sort((a, b) => a.id.localeCompare(b.id))).toMatchObject([
    { id: "dead", status: "failed", isDead: true, input: -1 },
    { id: "done", status: "done", result: 42 },
    { id: "later", status: "waiting", input: 4, at: LATER },
  ])
  await runOn(dir, function* () {
    const ann = Actor.entity(Till, "ann")
    // Only the index can wake the sender of that payment.
    yield* eventually(Actor.entity(Till, "bob").ask.total(), (total) => total === 30)
    for (const n of [1, 75, 150]) expect(yield* Actor.durable(ann, { id: `sale ${n}` }).ask.add(1)).toBe(n)
    expect([yield* Actor.cancel(ann, "reminder"), yield* ann.ask.total()]).toEqual([true, 120])
    expect(yield* Job.result(Job.find(double, "done"))).toBe(42)
    expect(yield* Job.status(Job.find(double, "later"))).toBe("waiting")
  })
}

test("a store with format 1 of durable messages opens whole", async ({ rig }) => {
  cpSync(fixture("mail-1"), rig.directory, { recursive: true })
  await opensWhole(rig.directory)
})

test("an export of format 1 opens whole", async ({ rig }) => {
  await withStore(rig.directory, (store) => Effect.flatMap(check(EXPORT), (checked) => importStore(store, checked)))
  await opensWhole(rig.directory)
})

test("the first release's state takes durable messages, and stays whole", async ({ rig }) => {
  cpSync(fixture("state-1"), rig.directory, { recursive: true })
  const ann = Actor.entity(Account, "ann")
  const state = { total: 12n, days: new Set([new Date(0)]) }
  for (const _run of [1, 2]) {
    await runOn(rig.directory, function* () {
      expect(yield* Actor.durable(ann, { id: "look" }).ask.balance()).toEqual(state)
      expect(yield* ann.ask.balance()).toEqual(state)
      expect(yield* Stream.runCollect(Actor.keys(Account))).toEqual(["ann"])
    })
  }
})

test("an export file that is cut, changed or of a later format is refused", async ({ rig }) => {
  const bytes = readFileSync(EXPORT)
  const refusalOf = async (changed) => {
    writeFileSync(join(rig.directory, "backup"), changed)
    return (await Effect.runPromise(Effect.flip(check(join(rig.directory, "backup"))))).message
  }
  const places = [0, 5, 14, 15, 16, 20, 24, 30, 500, bytes.length >> 1, bytes.length - 40, bytes.length - 1]
  for (const at of places) {
    expect(await refusalOf(bytes.subarray(0, at))).toMatch(/cut short|damaged at its start/)
    expect(await refusalOf(bytes.with(at, bytes[at] ^ 1))).toMatch(/damaged/)
  }
  expect(await refusalOf(Buffer.concat([bytes, Buffer.from("more")]))).toMatch(/cut short/)
  expect(await refusalOf("tutti export 2\n")).toMatch(/has format 2, and this Tutti reads format 1/)
})

test("an export that fails leaves the earlier file as it was, and no other", async ({ rig }) => {
  const path = join(rig.directory, "backup")
  const items = [new Uint8Array(3_000_000).fill(7), Uint8Array.of(1)]
  await Effect.runPromise(writeExport(path, (write) => write(items)))
  const failing = writeExport(path, (write) => Effect.andThen(write([Uint8Array.of(2)]), Effect.fail("no")))
  expect(await Effect.runPromise(Effect.flip(failing))).toBe("no")
  const read = await Effect.runPromise(Stream.runCollect(readExport(path)))
  expect(read.map((item, at) => Buffer.compare(item, items[at]))).toEqual([0, 0])
  expect(readdirSync(rig.directory)).toEqual(["backup"])
})
