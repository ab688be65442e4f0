import { expect, test } from "vitest"
import type { Command } from "../../src/control/machine/events.ts"
import type { LoadReport } from "../../src/protocol/membership.ts"
import { brief, only, Plane } from "./plane.ts"

const IDLE: LoadReport = { started: 0, isNeeded: false, backlog: 0, pooled: [] }

const scaled = (): Plane => {
  const plane = new Plane()
  const range = { min: 0, max: 2, threads: 1, idleMillis: 1000 }
  plane.send({ type: "startScaling", launch: { count: 0, isScaled: true }, range }, { type: "started" })
  return plane
}

interface Conditions {
  readonly own?: Partial<LoadReport>
  readonly busy?: ReadonlyArray<number>
  readonly answer?: (id: number) => LoadReport | undefined
}

/** Lets time pass and answers the polls. It returns the other commands. */
const run = (plane: Plane, millis: number, { own, busy, answer = () => IDLE }: Conditions = {}): Array<Command> => {
  const commands: Array<Command> = []
  for (const until = plane.now + millis; plane.now < until; plane.now += 100) {
    for (const command of plane.send({ type: "measured", report: { ...IDLE, ...own }, busy: new Set(busy) })) {
      if (command.type !== "poll") commands.push(command)
      const report = command.type === "poll" && answer(command.id)
      if (report) plane.send({ type: "polled", id: command.id, report })
    }
  }
  return commands
}

const grow = (plane: Plane) => only("launch", run(plane, 100, { own: { backlog: 5 } }))[0]!.launch

test("a backlog calls up workers as far as the maximum, and they are released when idle", () => {
  const plane = scaled()
  plane.arrive(grow(plane))
  expect(brief(run(plane, 2000, { own: { backlog: 5 } }))).toEqual([])
  expect(only("askToLeave", run(plane, 2000)).map(({ id }) => id)).toEqual([3, 2])
})

test.each<[string, Conditions]>([
  ["has calls from the controller", { busy: [2] }],
  ["is in a pool", { own: { pooled: [2] } }],
  ["owns something", { answer: (id) => ({ ...IDLE, isNeeded: id === 2 }) }],
  ["does not answer", { answer: (id) => (id === 2 ? undefined : IDLE) }],
])("a worker that %s is not released", (_, conditions) => {
  const plane = scaled()
  plane.arrive(grow(plane))
  expect(only("askToLeave", run(plane, 3000, conditions)).map(({ id }) => id)).toEqual([3])
})

test("workers that the program added are not released", () => {
  const plane = scaled()
  plane.add(1)
  expect(brief(run(plane, 3000))).toEqual([])
})

test("a queued launch that is no longer wanted is withdrawn, apart from a worker that is starting", () => {
  const plane = scaled()
  const launch = grow(plane)
  plane.send({ type: "launched", launch, arrival: "queued" }, { type: "admitted", launch })
  expect(brief(run(plane, 1000))).toEqual(["abandon 2", "coming 1"])
})

test("after a failed launch it pauses, and says that no worker will come meanwhile", () => {
  const plane = scaled()
  plane.send({ type: "launchFailed", launch: grow(plane), count: 2, error: new Error("no room") })
  expect(only("launch", run(plane, 5000, { own: { backlog: 5 } }))).toEqual([])
  expect(plane.state.pendingCapacity).toMatchObject({ scalesTo: undefined, lastLoss: "no room" })
  expect(grow(plane).count).toBe(2)
  expect(plane.state.pendingCapacity.scalesTo).toBe(2)
})

test("shards that wait call up one worker", () => {
  const plane = scaled()
  const code = { name: "account", modules: ["account.js"] }
  for (const shard of [1, 2]) plane.send({ type: "locateShard", request: shard, code, shard })
  expect(brief(run(plane, 2000))).toEqual(["coming 1", "launch 1"])
})

test("it stops measuring when the cluster closes", () => {
  const plane = scaled()
  plane.send({ type: "close", request: 1 })
  expect(run(plane, 100, { own: { backlog: 5 } })).toEqual([])
})
