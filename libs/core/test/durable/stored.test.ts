/** The structures in which an actor keeps its messages, each against a plain model. */
import fc from "fast-check"
import { expect, test } from "vitest"
import { PagedMap, TAIL_BYTES } from "../../src/durable/stored/PagedMap.ts"
import { Schedule } from "../../src/durable/stored/Schedule.ts"

const SEEDED = { seed: 18, numRuns: 60 }

const weigh = (key, value) => key.length + (value?.bytes ?? 4)

const key = fc.nat(24).map(String)

const mapStep = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(fc.constant("set"), key, fc.constantFrom(10, 900, 3000, 7000, 400_000)) },
  { weight: 3, arbitrary: fc.tuple(fc.constant("delete"), key) },
  { weight: 1, arbitrary: fc.tuple(fc.constant("expire"), key) },
  { weight: 4, arbitrary: fc.tuple(fc.constant("commit")) },
  { weight: 1, arbitrary: fc.tuple(fc.constant("reopen")) },
)

test("a paged map reads back as it was committed, from exactly the pages that were added and not dropped", () => {
  const property = fc.property(fc.array(mapStep, { minLength: 40, maxLength: 200 }), (steps) => {
    const pages = new Map()
    const model = new Map()
    /** These values may be read back, and no earlier one of their keys. */
    const expired = new Set()
    let map = new PagedMap(weigh)
    let names = 0
    const commit = () => {
      const { tail, pages: named, added, dropped } = map.snapshot(() => `page ${++names}`)
      for (const page of added) pages.set(page.name, page)
      for (const name of dropped) expect(pages.delete(name)).toBe(true)
      expect(named.toSorted()).toEqual([...pages.keys()].toSorted())
      expect(tail.reduce((sum, change) => sum + weigh(...change), 0)).toBeLessThanOrEqual(TAIL_BYTES)
      if (map.size === 0) expect([tail, named]).toEqual([[], []])
      const read = new PagedMap(
        weigh,
        named.map((name) => pages.get(name)),
        tail,
      )
      for (const [key, value] of read.entries()) if (expired.has(value)) read.expire(key)
      expect(new Map(read.entries())).toEqual(model)
      return read
    }
    for (const [serial, [step, key, bytes]] of steps.entries()) {
      if (step === "commit") commit()
      else if (step === "reopen") map = commit()
      else if (step === "set") map.set(key, model.set(key, { serial, bytes }).get(key))
      else {
        if (step === "expire") expired.add(model.get(key))
        model.delete(key)
        map[step](key)
      }
    }
    expect(new Map(map.entries())).toEqual(model)
  })
  fc.assert(property, SEEDED)
})

test("ten times the entries cost each commit of a paged map less than twice the bytes", () => {
  const bytesForEach = (count) => {
    const map = new PagedMap(weigh)
    let written = 0
    for (let at = 0; at < count; at++) {
      map.set(String(at), { bytes: 100 })
      const { tail, added } = map.snapshot(() => String(at))
      for (const change of [...tail, ...added.flatMap(({ changes }) => changes)]) written += weigh(...change)
    }
    return written / count
  }
  expect(bytesForEach(5000)).toBeLessThan(2 * bytesForEach(500))
})

const time = fc.nat(60)

const scheduleStep = fc.oneof(
  fc.record({ add: time, sender: fc.constantFrom("a", "b", "c"), isDue: fc.boolean(), failedAt: fc.option(time) }),
  fc.record({ remove: fc.nat() }),
  fc.record({ now: time }),
)

const BACKOFF_MILLIS = 10

test("a schedule gives the first message that is due and not held up, however the clock is set", () => {
  const property = fc.property(fc.array(scheduleStep, { minLength: 20, maxLength: 80 }), (steps) => {
    const schedule = new Schedule()
    const all = []
    const due = new Set()
    for (const [serial, { add, sender, isDue, failedAt, remove, now }] of steps.entries()) {
      if (add !== undefined) {
        const message = { sender, backoffMillis: BACKOFF_MILLIS }
        const waiting = { kind: "waiting", message, at: add, serial, isDue, failedAt: failedAt ?? undefined }
        all.push(waiting)
        schedule.add(waiting)
      } else if (remove !== undefined) for (const it of all.splice(remove % all.length, 1)) schedule.remove(it)
      else {
        for (const it of all) if (it.isDue || it.at <= now) due.add(it)
        const inOrder = all.filter((it) => due.has(it)).sort((one, other) => one.at - other.at)
        const heads = inOrder.filter((it) => it === inOrder.find(({ message }) => message.sender === it.message.sender))
        const pauses = ({ failedAt }) => failedAt <= now && now < failedAt + BACKOFF_MILLIS
        const times = [
          ...heads.map((it) => it.failedAt + BACKOFF_MILLIS),
          ...all.flatMap((it) => (due.has(it) ? [] : it.at)),
        ]
        expect(schedule.next(now)).toBe(heads.find((it) => !pauses(it)) ?? times.sort((one, other) => one - other)[0])
      }
      expect(schedule.size).toBe(all.length)
    }
  })
  fc.assert(property, SEEDED)
})
