import type { Launch, Loss, WorkerId } from "tutti/plugin"
import { beforeEach, expect, onTestFinished, test, vi } from "vitest"
import { type ControllerCommand, HostRegistry } from "#host"

beforeEach(() => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
})

/** A registry whose endpoint expels at once, with all that its roster and its manager were told. */
const setUp = (launch: Launch) => {
  const told: Array<string> = []
  const launches = new Map<WorkerId, Launch | undefined>()
  const losses = new Map<WorkerId, Loss>()
  const expelled: Array<Extract<ControllerCommand, { kind: "expel" }>> = []
  const registry: HostRegistry = new HostRegistry({
    roster: {
      admit: (launch, details) => {
        const id = launches.set(launches.size + 2, launch).size + 1
        told.push(`admit ${id} on ${details?.place}`)
        return id
      },
      failed: (_, count, error) => told.push(`${count} failed: ${error.message}`),
      lost: (worker, loss) => losses.set(worker, loss),
      retire: (worker, { graceMillis, replace }) =>
        told.push(`retire ${worker} in ${graceMillis}, replace: ${replace}`),
      closed: () => told.push("closed"),
      warn: () => {},
    },
    command: (command) => {
      if (command.kind !== "expel") return
      expelled.push(command)
      setTimeout(() => registry.handle({ ...command, kind: "left" }))
    },
    welcome: () => ({
      kind: "welcome",
      settings: { limits: {} as never, forwardOutput: true },
      argv: [],
      nodeFlags: [],
    }),
    print: () => {},
    now: () => Date.now(),
    after: (millis, action) => {
      const timer = setTimeout(action, millis)
      return () => clearTimeout(timer)
    },
  })
  const order = registry.order("tag", launch, launch.count, true)
  const place = () =>
    order.placed({
      arrival: "queued",
      joined: (index) => told.push(`joined ${index}`),
      left: (index, how) => told.push(`left ${index}, ${how}`),
      abandon: () => told.push("abandon"),
    })
  const arrive = (address: number, more: object = {}) =>
    registry.handle({
      kind: "arrived",
      address,
      hello: { role: "host", threads: 0, tag: "tag", place: `n${address}`, labels: [], ...more },
    })
  const exit = (address: number, worker: WorkerId, reason = "exited with code 1") =>
    registry.handle({ kind: "note", address, note: { kind: "exited", worker, loss: { reason }, stuck: false } })
  return { registry, reports: registry.reports(order), told, launches, losses, expelled, place, arrive, exit }
}

test("the last host takes what is left over, and the manager hears of hosts that came before it was ready", () => {
  const { told, arrive, place } = setUp({ count: 3, threads: 2 })
  arrive(11, { index: 1 })
  arrive(10)
  place()
  expect(told).toEqual(["admit 2 on n11", "admit 3 on n10", "admit 4 on n10", "joined 1", "joined 0"])
})

test("a job that runs twice, or after its launch was abandoned, is dismissed", () => {
  const launch = { count: 2 }
  const { registry, told, expelled, arrive, place } = setUp(launch)
  place()
  arrive(10, { index: 0 })
  arrive(11, { index: 0 })
  registry.abandon(launch)
  arrive(12, { index: 1 })
  expect(told).toEqual(["admit 2 on n10", "joined 0", "abandon"])
  expect(expelled).toMatchObject([11, 12].map((address) => ({ address, dismissed: true })))
})

test("a host that ends before it joins fails its workers once, with its last output", () => {
  const { reports, told } = setUp({ count: 4, threads: 2 })
  for (const _ of [1, 2]) reports.exited(0, { reason: "exited with code 127", output: "node: not found" })
  expect(told).toEqual([expect.stringMatching(/^2 failed: .*exited with code 127[\s\S]*node: not found/)])
})

test("workers retire before the wall time ends, however often the scheduler repeats it", () => {
  const { reports, told, arrive } = setUp({ count: 1 })
  reports.expires(0, 61_000)
  vi.advanceTimersByTime(1000)
  arrive(10)
  vi.advanceTimersByTime(40_000)
  reports.expires(0, 20_000)
  vi.advanceTimersByTime(7999)
  expect(told).toEqual(["admit 2 on n10"])
  vi.advanceTimersByTime(1)
  expect(told.at(-1)).toBe("retire 2 in 9600, replace: true")
})

test("a job keeps its place for the replacement of its last worker, and gives it back if none comes", () => {
  const launch = { count: 1, labels: ["gpu"] }
  const { registry, told, arrive, exit, place } = setUp(launch)
  place()
  arrive(10)
  exit(10, 2)
  expect([registry.refill({ count: 1 }), registry.refill({ ...launch })]).toEqual([1, 0])
  vi.advanceTimersByTime(60_000)
  exit(10, 3)
  vi.advanceTimersByTime(2000)
  expect(told).toEqual(["admit 2 on n10", "joined 0", "admit 3 on n10", "left 0, dismissed"])
})

test("the workers of a self-started host are replaced only there, and not once it is gone", () => {
  const { registry, launches, losses, expelled, arrive, exit } = setUp({ count: 0 })
  for (const address of [10, 11]) arrive(address, { tag: undefined, threads: 1 })
  exit(10, 2)
  expect([{ count: 1 }, launches.get(3)!, launches.get(2)!].map((launch) => registry.refill({ ...launch }))).toEqual([
    1, 1, 0,
  ])
  registry.handle({ kind: "left", address: 11, exit: { reason: "was killed" }, dismissed: false })
  expect([losses.get(2)?.isFinal, losses.get(3)?.isFinal]).toEqual([false, true])

  exit(10, 4, "could not load tasks.js")
  vi.advanceTimersByTime(2000)
  expect(expelled).toMatchObject([{ dismissed: false, exit: { reason: expect.stringContaining("could not load") } }])
})
