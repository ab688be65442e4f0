import { describe, expect, test } from "vitest"
import { IdSet } from "../../src/base/IdSet.ts"
import type { Event, Request } from "../../src/control/machine/events.ts"
import { REMEMBERED_LOSSES } from "../../src/control/machine/state.ts"
import { brief, dies, joins, only, Plane, retires, withWorkers } from "./plane.ts"

describe("launches", () => {
  const launch = { count: 2 }
  const asked: Request = { type: "launch", request: 7, launch }
  const admitted: Event = { type: "admitted", launch }
  const starting: Array<Event> = [asked, admitted, admitted, { type: "launched", launch, arrival: "now" }]
  const error = new Error("no room")

  test("workers count as coming before they are asked for, and the answer waits for the last", () => {
    const plane = new Plane()
    expect(plane.tell(...starting)).toEqual(["coming 2", "launch 2", "coming 2"])
    expect(plane.tell(joins(3), joins(3))).toEqual(["joined 3", "coming 1"])
    const commands = plane.send(joins(2))
    expect(brief(commands)).toEqual(["joined 2", "coming 0", "reply 7"])
    expect(only("reply", commands)[0]!.value).toEqual([2, 3])
  })

  test("a launch that someone waits for fails as a whole", () => {
    const plane = new Plane()
    plane.send(...starting, joins(2))
    expect(plane.tell(dies(3))).toEqual(["abandon 2", "stop 2", "coming 0", "fail 7 LaunchFailed"])
    expect(plane.tell(dies(2))).toEqual(["coming 0", "left 2"])
  })

  test("a launch that is cancelled ends its workers, and they cannot join", () => {
    const plane = new Plane()
    plane.send(...starting)
    expect(plane.tell({ type: "cancelled", of: asked })).toEqual(["abandon 2", "stop 2", "stop 3", "coming 0"])
    expect(plane.tell(joins(2))).toEqual([])
  })

  test("the start does not wait for a scheduler, and goes on without the workers that fail", () => {
    const plane = new Plane()
    plane.send({ ...asked, startsCluster: true })
    expect(plane.tell({ type: "launched", launch, arrival: "queued" })).toEqual(["coming 2", "reply 7"])
    expect(plane.tell({ type: "launchFailed", launch, count: 1, error })).toEqual(["warn", "coming 1"])
    expect(plane.tell(admitted, joins(2))).toEqual(["joined 2", "coming 0"])
  })

  test("workers that others start are not counted on, and may come until the network closes", () => {
    const plane = new Plane()
    plane.send({ ...asked, startsCluster: true }, { type: "launched", launch, arrival: "open" })
    expect(plane.state.pendingCapacity).toMatchObject({ coming: 0, isOpen: true })
    plane.send({ type: "networkClosed", reason: "no broker" })
    expect(plane.state.pendingCapacity).toMatchObject({ isOpen: false, lastLoss: "no broker" })
  })

  test("a worker that is not ready in time is stopped, and its launch fails with that reason", () => {
    const plane = new Plane()
    const [timer] = only("startTimer", plane.send(...starting))
    expect(timer!.millis).toBe(5000)
    expect(plane.tell(timer!.event)).toEqual(["stop 2"])
    expect(only("fail", plane.send(dies(2)))[0]!.error.message).toContain("was not ready after 5 s")
  })

  test("closing abandons what is under way, and nothing joins or is launched after it", () => {
    const plane = new Plane()
    plane.send(...starting)
    expect(plane.tell({ type: "close", request: 8 })).toEqual(["abandon 2", "fail 7 LaunchFailed", "reply 8"])
    expect(plane.tell(joins(2), { ...asked, request: 9 })).toEqual(["stop 2", "fail 9 LaunchFailed"])
  })
})

describe("losses", () => {
  test("the replacement is published before the loss, and watchers hear last", () => {
    const plane = withWorkers(1)
    plane.send({ type: "watch", request: 1, id: 2 })
    expect(plane.tell(dies(2), dies(2))).toEqual(["warn", "coming 1", "left 2", "reply 1"])
  })

  test("workers that are lost in one turn are replaced by one launch", () => {
    const plane = withWorkers(3)
    const deferred = only("defer", plane.send(dies(2), dies(3))).map(({ event }) => event)
    expect(plane.tell(...deferred)).toEqual(["coming 2", "launch 2"])
  })

  test.each([
    ["spent by losses in quick succession", 400, "coming 0"],
    ["not spent by losses that lie far apart", 600, "coming 1"],
  ])("the replacement budget is %s", (_, millis, coming) => {
    const plane = withWorkers(1)
    for (const id of [2, 3]) {
      plane.send(dies(id))
      plane.replace()
      plane.now += millis
    }
    expect(plane.tell(dies(4))).toEqual(["warn", coming, "left 4"])
  })

  test("each worker has a budget of its own", () => {
    const plane = withWorkers(2, { replace: { max: 1, withinMillis: 1000 } })
    plane.send(dies(2))
    plane.replace()
    expect(only("warn", plane.send(dies(4)))[0]!.message).toContain("It is not replaced")
    expect(only("warn", plane.send(dies(3)))[0]!.message).toContain("It is being replaced")
  })

  test("nothing replaces a final loss, a client, or a worker of a closing cluster", () => {
    const plane = withWorkers(2)
    expect(plane.tell(dies(2, true))).toEqual(["warn", "coming 0", "left 2"])
    expect(plane.tell({ type: "admitted" }, { type: "attached", id: 4 }, dies(4))).toEqual([])
    expect(plane.tell({ type: "close", request: 1 }, dies(3))).toEqual(["reply 1", "left 3"])
  })

  test.each([
    [2, "WorkerLost"],
    [9, "NoWorkers"],
  ])("a watch of node %i, which is not there, is answered later with %s", (id, name) => {
    const plane = withWorkers(1)
    plane.send(dies(2))
    const commands = plane.send({ type: "watch", request: 1, id })
    expect(brief(commands)).toEqual([])
    expect(plane.send(only("defer", commands)[0]!.event)).toMatchObject([{ request: 1, value: { name } }])
  })

  test("a node that cannot read the controller is stopped in its place", () => {
    expect(withWorkers(2).tell({ type: "expel", id: 1, by: 3, reason: "sent nonsense" })).toEqual(["stop 3"])
  })
})

describe("retiring", () => {
  test.each(["askToLeave", "startTimer"] as const)("a worker is stopped after %s, and is no fault", (type) => {
    const plane = withWorkers(2)
    const commands = plane.send(retires(2), retires(2))
    expect(brief(commands)).toEqual(["coming 0", "leaving 2", "askToLeave 2"])
    expect(plane.tell(only(type, commands)[0]!.event)).toEqual(["stop 2"])
    expect(plane.tell(dies(2))).toEqual(["coming 0", "left 2"])
    expect(plane.state.gone.get(2)!.reason).toBe("was removed")
  })

  test("its replacement starts while it finishes, once, and whatever the budget", () => {
    const plane = withWorkers(1, { replace: { max: 0, withinMillis: 1000 } })
    expect(plane.tell(retires(2, true))).toEqual(["coming 1", "leaving 2", "askToLeave 2"])
    plane.replace()
    expect(plane.tell(dies(2))).toEqual(["coming 0", "left 2"])
  })
})

describe("a cluster that runs for months", () => {
  test("forgets why its earliest clients left, but not that they did", () => {
    const plane = new Plane()
    for (let id = 2; id < REMEMBERED_LOSSES + 3; id++)
      plane.send({ type: "admitted" }, { type: "attached", id }, dies(id))
    const [{ event }] = only("defer", plane.send({ type: "watch", request: 1, id: 2 }))
    expect(event).toMatchObject({ error: { name: "WorkerLost", reason: "left the cluster long ago" } })
    expect(plane.state.gone.size).toBe(REMEMBERED_LOSSES)
  })

  test("has nodes that know exactly which peers they have lost", () => {
    const ids = [0, 2 ** 30].flatMap((first) => Array.from({ length: 100 }, (_, at) => first + at))
    const lost = new IdSet()
    for (const id of ids) if (id % 7 === 0) lost.add(id)
    expect(ids.filter((id) => lost.has(id))).toEqual(ids.filter((id) => id % 7 === 0))
  })
})
