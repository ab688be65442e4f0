import { describe, expect, test } from "vitest"
import { WorkerLost } from "../../src/base/Errors.ts"
import { Declined } from "../../src/base/endings.ts"
import type { Event, Request } from "../../src/control/machine/events.ts"
import type { Location } from "../../src/protocol/actors.ts"
import { LIST_LEASE_MILLIS } from "../../src/protocol/topics.ts"
import { brief, dies, only, Plane, retires, withWorkers } from "./plane.ts"

const code = { name: "account", modules: ["account.js"] }

describe("names", () => {
  const actorOf = (owner: number) => ({ owner, id: 1, name: "bank", species: { code } })
  const claim = (owner: number): Event => ({ type: "claimName", request: 1, actor: actorOf(owner) })
  const find = (actor: string, name: string): Event => ({ type: "findName", request: 2, actor, name })

  test("a name has one holder, and only that one frees it", () => {
    const plane = withWorkers(2)
    expect(plane.tell(claim(2), claim(3))).toEqual(["reply 1", "fail 1 NameTaken"])
    plane.send({ type: "freeName", actor: actorOf(3) })
    expect(plane.send(find("account", "bank"))).toMatchObject([{ value: actorOf(2) }])
    expect(plane.tell({ type: "freeName", actor: actorOf(2) }, claim(3))).toEqual(["reply 1"])
  })

  test("a name goes with its owner, and the next holder has a later token", () => {
    const replies = only("reply", withWorkers(2).send(claim(2), dies(2), claim(3)))
    expect(replies.map(({ value }) => value)).toEqual([1, 2].map((grant) => ({ run: "run", grant, life: 0 })))
  })

  test("a name that is not found says what was near", () => {
    const failures = only("fail", withWorkers(1).send(claim(2), find("account", "bunk"), find("till", "bank")))
    expect(failures[0]!.error.message).toContain('The nearest name is "bank"')
    expect(failures[1]!.error.message).toContain('is a "account", not a "till"')
  })
})

describe("shards", () => {
  const keyOf = (shard: number) => ({ actor: code.name, shard })
  const at = (worker: number, id: number): Location => ({ worker, id, mailbox: 8, survives: true })
  const seek = (request: number, shard = 0, stale?: Location): Request => ({
    type: "locateShard",
    request,
    code,
    shard,
    stale,
  })
  const opened = (shard = 0): Event => ({ type: "shardOpened", key: keyOf(shard), id: shard, mailbox: 8 })
  const closed = (worker: number, shard = 0): Event => ({
    type: "shardClosed",
    key: keyOf(shard),
    location: at(worker, shard),
  })
  const refused = (error: Error): Event => ({ type: "shardRefused", key: keyOf(0), error })
  const lostWhileOpening = (worker: number) => [
    dies(worker),
    refused(new WorkerLost({ worker, reason: "died", message: "It died." })),
  ]
  const moves = (commands: Array<string>) => commands.filter((it) => /shard|reply [1-9]|fail/.test(it))

  test("a shard opens once, on the worker with the fewest, for all who still seek it", () => {
    const plane = withWorkers(2)
    expect(plane.tell(seek(1), seek(2), seek(3), seek(4, 1))).toEqual(["open shard 0 on 2", "open shard 1 on 3"])
    expect(plane.tell({ type: "cancelled", of: seek(2) }, opened())).toEqual(["reply 1", "reply 3"])
    expect(plane.send(seek(5))).toEqual([{ type: "reply", request: 5, value: at(2, 0) }])
  })

  test("a shard moves to a new worker only after it has closed on the last, and with a later token", () => {
    const plane = withWorkers(1)
    plane.send(seek(1), opened(), seek(2, 1), opened(1))
    expect(moves(brief(plane.add(1)))).toEqual(["close shard 1 on 2"])
    expect(plane.tell(seek(3, 1))).toEqual([])
    expect(plane.send(closed(2, 1))).toMatchObject([{ type: "openShard", worker: 3, token: { grant: 3 } }])
    expect(plane.send(opened(1))).toEqual([{ type: "reply", request: 3, value: at(3, 1) }])
  })

  test("a shard whose worker retires as it opens is closed without being told", () => {
    const plane = withWorkers(2)
    expect(moves(plane.tell(seek(1), retires(2)))).toEqual(["open shard 0 on 2"])
    expect(plane.tell(opened())).toEqual(["close shard 0 on 2"])
    expect(plane.tell(closed(2), opened())).toEqual(["open shard 0 on 3", "reply 1"])
  })

  test("a seeker that found the location stale waits until the loss is known", () => {
    const plane = withWorkers(2)
    plane.send(seek(1), opened())
    expect(plane.tell(seek(2, 0, at(2, 0)))).toEqual([])
    expect(moves(plane.tell(dies(2), opened()))).toEqual(["open shard 0 on 3", "reply 2"])
  })

  test("a late end of a closing does not disturb the shard's next stay", () => {
    const plane = withWorkers(2)
    plane.send(seek(1), opened(), retires(2), seek(2), dies(2), opened(), closed(2))
    expect(plane.send(seek(3))).toEqual([{ type: "reply", request: 3, value: at(3, 0) }])
  })

  test("a loss while opening is tried elsewhere, until it has happened three times", () => {
    const plane = withWorkers(4)
    plane.send(seek(1))
    expect(moves(plane.tell(...[2, 3, 4].flatMap(lostWhileOpening)))).toEqual([
      "open shard 0 on 3",
      "open shard 0 on 4",
      "fail 1 WorkerLost",
    ])
    expect(plane.tell(seek(2))).toEqual(["open shard 0 on 5"])
  })

  test("an opening that is declined is tried again, and one that fails is not", () => {
    const plane = withWorkers(1)
    plane.send(seek(1))
    expect(plane.tell(refused(new Declined()), refused(new Error()))).toEqual(["open shard 0 on 2", "fail 1 Error"])
  })

  test("a shard waits for a worker that is coming, and fails when none will", () => {
    const plane = withWorkers(1)
    expect(moves(plane.tell(dies(2), seek(1)))).toEqual([])
    plane.replace()
    expect(plane.tell(opened())).toEqual(["reply 1"])
    expect(moves(plane.tell(dies(3, true), seek(2)))).toEqual(["fail 2 NoWorkers"])
  })

  test("the controller has the shards of a cluster without workers, until one is asked for", () => {
    const plane = new Plane()
    expect(plane.tell(seek(1), opened())).toEqual(["open shard 0 on 1", "reply 1"])
    expect(moves(brief(plane.add(1)))).toEqual(["close shard 0 on 1"])
  })

  test("closing the cluster fails those who seek, then and later", () => {
    const plane = withWorkers(1)
    plane.send(seek(1))
    expect(plane.tell({ type: "close", request: 2 }, seek(3))).toEqual([
      "fail 1 ActorStopped",
      "reply 2",
      "fail 3 ActorStopped",
    ])
  })
})

describe("lists of subscribers", () => {
  const topic = "news"
  const subscriber = (id: number) => ({ owner: 2, id, capacity: 1, overflow: "wait" }) as const
  const subscribe = (request: number): Request => ({
    type: "subscribe",
    request,
    topic,
    subscriber: subscriber(request),
  })
  const borrow = (request: number, borrower: number): Event => ({ type: "borrowList", request, topic, borrower })
  const ended = (lease: number): Event => ({ type: "leaseEnded", topic, lease })

  test("with no list lent, a subscriber is confirmed at once, and is listed until it cancels", () => {
    const plane = new Plane()
    expect(plane.tell(subscribe(1), subscribe(2))).toEqual(["confirm 1", "confirm 2"])
    plane.send({ type: "cancelled", of: subscribe(1) })
    expect(only("reply", plane.send(borrow(3, 2)))[0]!.value).toEqual([subscriber(2)])
  })

  test("a subscriber waits for the leases that lack it, and each is recalled once", () => {
    const plane = new Plane()
    plane.send(borrow(1, 2), borrow(2, 3))
    expect(plane.tell(subscribe(3))).toEqual(["recall from 2", "recall from 3"])
    expect(plane.tell(borrow(4, 4), subscribe(5))).toEqual(["reply 4", "recall from 4"])
    expect(plane.tell(ended(1), ended(1))).toEqual([])
    expect(plane.tell(ended(2))).toEqual(["confirm 3"])
    expect(plane.tell(ended(4))).toEqual(["confirm 5"])
  })

  test("a borrower that does not answer holds a subscriber until just after its lease, and nothing is left", () => {
    const plane = new Plane()
    const [timer] = only("startTimer", plane.send(borrow(1, 2), subscribe(2)))
    expect(timer!.millis).toBeGreaterThan(LIST_LEASE_MILLIS)
    expect(plane.tell(timer!.event, { type: "cancelled", of: subscribe(2) })).toEqual(["confirm 2"])
    expect(plane.state.topics.size).toBe(0)
  })
})
