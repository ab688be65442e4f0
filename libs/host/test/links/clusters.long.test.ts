import { subscribe, unsubscribe } from "node:diagnostics_channel"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import type { Socket } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, Fiber } from "effect"
import { Actor, Task, WorkerLost } from "tutti"
import { describe, expect, onTestFinished, test } from "vitest"
import { eventually, failure, openCluster, TRANSPORTS } from "../../../runtime/test/harness.ts"
import { allowWarnings, WORKER_LOST } from "../../../runtime/test/warnings.ts"
import { Collector, echo, LARGE_BYTES, tellThenCompute, tellThenExit } from "./tasks.js"

const upTo = (count: number) => [...Array(count).keys()]

describe.each(["processes", "nats"].filter((kind) => TRANSPORTS.includes(kind)))("on %s", (kind) => {
  /** The body gets the sockets that the controller's thread has accepted, which are its links. */
  const onCluster = (name, body, settings = {}) =>
    test(name, async ({ signal }) => {
      const links: Array<Socket> = []
      const note = ({ socket }) => void links.push(socket)
      subscribe("net.server.socket", note)
      onTestFinished(() => void unsubscribe("net.server.socket", note))
      const cluster = await openCluster({ transport: { kind, ...settings }, workers: 1 })
      const program = Effect.gen(() => body(links))
      await cluster.run(program, signal).finally(cluster.close)
      expect(links.filter((link) => !link.destroyed)).toEqual([])
    })

  const untilLinked = (links: Array<Socket>) => eventually(Task.call(echo, 0), () => links.at(-1)?.bytesRead > 1000)

  onCluster("a pair that talks much gets a link, which carries large values too", function* (links) {
    yield* untilLinked(links)
    const value = Uint8Array.from(upTo(LARGE_BYTES))
    const back = yield* eventually(Task.call(echo, value), () => links[0].bytesRead > LARGE_BYTES)
    expect(Buffer.compare(back, value)).toBe(0)
  })

  onCluster("links that are cut in mid-stream are replaced, and lose, repeat and reorder nothing", function* (links) {
    const collector = yield* Actor.spawn(Collector, undefined, { on: 2 })
    let told = 0
    while (links.length < 3) {
      for (const _ of upTo(5)) yield* collector.tell.add({ n: told++, ballast: new Uint8Array(20_000) })
      yield* Effect.yieldNow
      if (links.at(-1)?.bytesWritten > 1_000_000) links.at(-1).destroy()
    }
    expect(yield* collector.ask.seen()).toEqual(upTo(told))
  })

  onCluster("what a worker sent just before it began to compute arrives meanwhile", function* (links) {
    const directory = mkdtempSync(join(tmpdir(), "links-"))
    onTestFinished(() => rmSync(directory, { recursive: true }))
    const until = join(directory, "arrived")
    const collector = yield* Actor.spawn(Collector, undefined, { on: 1 })
    yield* untilLinked(links)
    const computing = yield* Effect.forkChild(Task.call(tellThenCompute, { collector, until }))
    expect(yield* eventually(collector.ask.seen(), (seen) => seen.length === 2)).toEqual([0, 1])
    writeFileSync(until, "")
    yield* Fiber.join(computing)
  })

  onCluster("what a worker sent just before it exited arrives before the news of that", function* (links) {
    allowWarnings(WORKER_LOST)
    const collector = yield* Actor.spawn(Collector, undefined, { on: 1 })
    yield* untilLinked(links)
    yield* failure(WorkerLost, Task.call(tellThenExit, collector))
    expect(yield* collector.ask.seen()).toEqual([0, 1])
  })

  onCluster(
    "with `direct: false` there is no link",
    function* (links) {
      for (const n of upTo(1000)) yield* Task.call(echo, n)
      expect(links).toEqual([])
    },
    { direct: false },
  )
})
