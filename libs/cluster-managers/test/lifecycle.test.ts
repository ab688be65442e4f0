import fc from "fast-check"
import { expect, test } from "vitest"
import { type Command, type Event, Lifecycle, type Status, type Timing } from "../src/jobs/Lifecycle.ts"

const TIMING: Timing = { queueMillis: 3_600_000, startMillis: 60_000, pollMillis: 30_000 }
const PENDING: Status = { standing: "queued", state: "PENDING", reason: "Resources" }
const HELD: Status = { standing: "stuck", state: "PENDING", reason: "JobHeldUser" }
const RUNNING: Status = { standing: "running", state: "RUNNING" }
const FAILED: Status = { standing: "ended", state: "FAILED" }

/** A life cycle, a clock, and a scheduler that answers each poll from `queue`. */
const world = (jobs: Array<string>, { hostsEach = 1, ...timing }: Partial<Timing> & { hostsEach?: number } = {}) => {
  const lifecycle = new Lifecycle()
  const log: Array<Command & { at: number }> = []
  const self = {
    now: 0,
    down: false,
    queue: new Map(jobs.map((job) => [job, PENDING])),
    send(event: Event) {
      for (const command of lifecycle.step(self.now, event)) {
        log.push({ ...command, at: self.now })
        if (command._tag !== "Poll") continue
        self.send(self.down ? { _tag: "PollFailed", problem: "no answer" } : { _tag: "Polled", statuses: self.queue })
      }
    },
    pass(millis: number) {
      const until = self.now + millis
      while (lifecycle.wakeAt <= until) {
        self.now = Math.max(self.now, lifecycle.wakeAt)
        self.send({ _tag: "Tick" })
      }
      self.now = until
    },
    all: <Tag extends Command["_tag"]>(tag: Tag) =>
      log.filter((command): command is Extract<(typeof log)[number], { _tag: Tag }> => command._tag === tag),
  }
  self.send({ _tag: "Submitted", jobs, hostsEach, timing: { ...TIMING, ...timing } })
  return self
}

test("a job may queue for longer than the start-up limit, which counts from when it runs", () => {
  const it = world(["1"])
  it.pass(600_000)
  expect(it.all("Fail")).toEqual([])
  it.queue.set("1", RUNNING)
  it.pass(59_000)
  expect(it.all("Fail")).toEqual([])
  it.pass(31_000)
  expect(it.all("Fail")).toMatchObject([{ fault: "never connected", jobs: ["1"] }])
  expect(it.all("Cancel")).toMatchObject([{ jobs: ["1"] }])
})

test("a thousand jobs that queue too long cost few polls, one error with the reason, and one cancel", () => {
  const jobs = Array.from({ length: 1000 }, (_, index) => `7_${index}`)
  const it = world(jobs)
  it.pass(4_000_000)
  expect(it.all("Poll").length).toBeLessThan(130)
  expect(it.all("Report")[0]!.waiting.get("7_3")).toEqual(PENDING)
  expect(it.all("Fail")).toMatchObject([{ fault: "queued too long", status: PENDING, jobs, at: 3_600_000 }])
  expect(it.all("Cancel")).toMatchObject([{ jobs }])
})

test.each([
  ["held", HELD, "stuck"],
  ["unlisted", undefined, "ended"],
] as const)("a job that is %s fails when a second poll says so too", (_, status, fault) => {
  const it = world(["1"])
  const badly = (polls: number) => {
    if (status) it.queue.set("1", status)
    else it.queue.clear()
    const until = it.all("Poll").length + polls
    while (it.all("Poll").length < until) it.pass(100)
    it.queue.set("1", PENDING)
  }
  badly(1)
  it.pass(10_000)
  badly(1)
  it.pass(30_000)
  expect(it.all("Fail")).toEqual([])
  badly(2)
  expect(it.all("Fail")).toMatchObject([{ fault }])
  expect(it.all("Cancel")).toHaveLength(1)
})

test("a patient manager waits for a held job", () => {
  const it = world(["1"], { patient: true })
  it.queue.set("1", HELD)
  it.pass(4_000_000)
  expect(it.all("Fail")).toMatchObject([{ fault: "queued too long", status: HELD }])
})

test("a scheduler that does not answer ends no job, and is named when the deadline passes", () => {
  const it = world(["1"])
  it.down = true
  it.pass(4_000_000)
  expect(it.all("Fail")).toMatchObject([{ at: 3_600_000, status: { reason: "no answer" } }])
})

test("a job that is put back in the queue gets a new start-up limit", () => {
  const it = world(["1"])
  it.queue.set("1", RUNNING)
  it.pass(5000)
  it.queue.set("1", PENDING)
  it.pass(600_000)
  expect(it.all("Fail")).toEqual([])
})

test("polling stops once the hosts are in and their wall time is known", () => {
  const it = world(["1"])
  it.send({ _tag: "HostJoined", job: "1" })
  it.queue.set("1", { ...RUNNING, leftMillis: 59_000 })
  it.pass(4_000_000)
  expect(it.all("Poll")).toHaveLength(1)
  expect(it.all("Expire")).toMatchObject([{ job: "1", inMillis: 59_000 }])
})

test("a host that joins late is told of the wall time that is left then", () => {
  const it = world(["1"])
  it.queue.set("1", { ...RUNNING, leftMillis: 59_000 })
  it.pass(11_000)
  it.send({ _tag: "HostJoined", job: "1" })
  expect(it.all("Expire")).toMatchObject([{ inMillis: 49_000 }])
})

test("a job of several hosts is given back when the last has gone", () => {
  const it = world(["1"], { hostsEach: 3 })
  it.send({ _tag: "HostJoined", job: "1" })
  it.send({ _tag: "HostJoined", job: "1" })
  it.send({ _tag: "Abandoned", jobs: ["1"] })
  it.send({ _tag: "HostLeft", job: "1", joined: true })
  expect(it.all("Cancel")).toEqual([])
  it.send({ _tag: "HostLeft", job: "1", joined: true })
  expect(it.all("Cancel")).toMatchObject([{ jobs: ["1"] }])
})

test("a submission that returns after the close is cancelled", () => {
  const it = world([])
  it.send({ _tag: "Closed" })
  it.send({ _tag: "Submitted", jobs: ["9"], hostsEach: 1, timing: TIMING })
  expect(it.all("Cancel")).toMatchObject([{ jobs: ["9"] }])
})

test("whatever happens, each job joins or fails once, and is cancelled once unless it ended", () => {
  const jobs = ["1", "2", "3"]
  const job = fc.constantFrom(...jobs)
  const happening = fc.oneof(
    fc.record({ pass: fc.nat(100_000) }),
    fc.record({ job, status: fc.constantFrom(PENDING, HELD, RUNNING, FAILED, undefined) }),
    fc.record({ join: job }),
    fc.record({ down: fc.boolean() }),
  )
  fc.assert(
    fc.property(fc.array(happening, { maxLength: 30 }), (happenings) => {
      const it = world(jobs)
      const joined = new Set<string>()
      const ended = new Set<string>()
      const failed = () => it.all("Fail").flatMap((command) => command.jobs)
      for (const next of happenings) {
        if ("pass" in next) it.pass(next.pass)
        else if ("down" in next) it.down = next.down
        else if ("join" in next) {
          if (joined.has(next.join) || failed().includes(next.join)) continue
          joined.add(next.join)
          it.send({ _tag: "HostJoined", job: next.join })
        } else if (next.status === undefined) it.queue.delete(next.job)
        else it.queue.set(next.job, next.status)
        if ("status" in next && next.status === FAILED) ended.add(next.job)
      }
      it.pass(2 * TIMING.queueMillis)
      expect([...failed(), ...joined].sort()).toEqual(jobs)
      it.send({ _tag: "Closed" })
      const cancelled = it.all("Cancel").flatMap((command) => command.jobs)
      expect(new Set(cancelled).size).toBe(cancelled.length)
      expect([...new Set([...cancelled, ...ended])].sort()).toEqual(jobs)
    }),
    { seed: 1, numRuns: 150 },
  )
})
