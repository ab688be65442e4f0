import { Effect, Stream } from "effect"
import * as fc from "fast-check"
import { Channel, Task } from "tutti"
import { expect } from "vitest"
import { onEveryTransport } from "../../runtime/test/harness.ts"
import { play } from "./modules/channelScript.js"

const action = fc.oneof(
  {
    weight: 30,
    arbitrary: fc.constantFrom("put", "put", "burst", "tryPut", "take", "take", "takeUpTo", "poll", "select", "select"),
  },
  { weight: 1, arbitrary: fc.constant("close") },
)
const steps = fc.array(fc.record({ action, channel: fc.nat(1), turns: fc.constantFrom(0, 1, 3, 10, 50, 300) }), {
  maxLength: 30,
  size: "max",
})
const channel = fc.record({ owner: fc.constantFrom(1, 2, 3), capacity: fc.constantFrom(0, 1, 3, 40, Infinity) })
const scenario = fc.record({ shapes: fc.tuple(channel, channel), scripts: fc.tuple(steps, steps, steps) })

const keyOf = ({ channel, item }) => `${channel}/${item}`

/** The model is a bag: what comes out is all that was accepted, once each, and of the rest only puts that were cut short. */
onEveryTransport(
  "under random use from three nodes, every accepted item is taken once or is still there",
  function* () {
    let checked = 0
    for (const [run, { shapes, scripts }] of fc.sample(scenario, { seed: 20_240_607, numRuns: 40 }).entries()) {
      const channels = yield* Effect.forEach(shapes, ({ owner, capacity }) => Channel.makeOn(owner, { capacity }))
      const reports = yield* Effect.forEach(
        scripts,
        (steps, at) => Task.call(play, { channels, steps, name: at }, { on: at + 1 }),
        { concurrency: "unbounded" },
      )
      const left = yield* Effect.forEach(channels, (it) =>
        Effect.andThen(Channel.close(it), Stream.runCollect(Channel.toStream(it))),
      )
      const all = (list) => reports.flatMap((report) => report[list].map(keyOf))
      const out = [...all("taken"), ...left.flatMap((items, channel) => items.map((item) => keyOf({ channel, item })))]
      const unsure = new Set(all("unsure"))

      expect(new Set(out).size, `run ${run}: an item came out twice`).toBe(out.length)
      expect(out.filter((key) => !unsure.has(key)).toSorted(), `run ${run}`).toEqual(all("accepted").toSorted())
      for (const items of left) {
        for (const putter of ["0", "1", "2"]) {
          const counts = items.filter((item) => item.startsWith(putter)).map((item) => Number(item.slice(2)))
          expect(counts, `run ${run}: order`).toEqual(counts.toSorted((a, b) => a - b))
        }
      }
      checked += out.length
    }
    expect(checked).toBeGreaterThan(200)
  },
)
