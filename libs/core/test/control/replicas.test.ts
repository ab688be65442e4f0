import { describe, expect, test } from "vitest"
import type { Command, Event } from "../../src/control/machine/events.ts"
import { checkToken } from "../../src/plugins/FencingToken.ts"
import { JOBS } from "../../src/protocol/durable.ts"
import { brief, dies, joins, only, Plane, retires } from "./plane.ts"

const code = { name: "account", modules: ["account.js"] }
const info = { host: "here", pid: 1, settings: { modules: [], logLevel: "Info", keepsCallSites: false } }

/** A coordinator, with what it has left with each node. */
class Term extends Plane {
  readonly deposits: Map<number, Record<string, unknown>>
  /** Whether its deposits still arrive. */
  isHeard = true

  constructor(epoch = 1, lastId = 1, deposits = new Map()) {
    super({ term: { epoch, run: "run", holder: "copy 4", lastId } })
    this.deposits = deposits
  }

  override send(...events: Array<Event>): Array<Command> {
    const commands = super.send(...events)
    for (const { id, key, value } of this.isHeard ? only("deposit", commands) : []) {
      const held = this.deposits.get(id) ?? this.deposits.set(id, {}).get(id)!
      if (value === undefined) delete held[key]
      else held[key] = value
    }
    return commands.filter(({ type }) => type !== "deposit")
  }

  /** A replica joins and asks for workers, of which some arrive. */
  replica(count: number, arriving = count): number {
    this.send({ type: "admitted" })
    const id = this.state.lastId
    this.send({ type: "replicaJoined", id, info: { ...info, copy: `copy ${id}` } })
    const asked = this.send({ type: "launch", request: 0, launch: { count, replica: id, id: `of ${id}` } })
    const [{ launch }] = only("launch", asked)
    this.send({ type: "launched", launch, arrival: "now" })
    for (let left = arriving; left > 0; left--) {
      this.send({ type: "admitted", launch })
      this.send(joins(this.state.lastId))
    }
    if (arriving === count) this.send({ type: "replicaReady", id, code: { definitions: [], loaded: "" } })
    return id
  }

  /** The next coordinator, to which all nodes but the lost return, and what it does first. */
  succeed(...lost: Array<number>): [Term, Array<Command>] {
    const next = new Term(this.state.settings.term!.epoch + 1, this.state.lastId, this.deposits)
    const survivors = [...this.state.admitted.values()]
      .filter(({ id }) => !lost.includes(id))
      .map(({ id, launch }) => ({ id, launch: structuredClone(launch), deposits: { ...this.deposits.get(id) } }))
    return [next, next.send({ type: "rebuilt", survivors })]
  }
}

/** Replica 2 has the worker 3, and replica 4 the worker 5. */
const twoReplicas = (): Term => {
  const term = new Term()
  term.replica(1)
  term.replica(1)
  return term
}

const seek = (shard: number, of = code): Event => ({ type: "locateShard", request: 10 + shard, code: of, shard })
const opened = (shard: number, actor = code.name): Event => ({
  type: "shardOpened",
  key: { actor, shard },
  id: shard,
  mailbox: 8,
})
const closed = (worker: number, shard: number, actor = code.name): Event => ({
  type: "shardClosed",
  key: { actor, shard },
  location: { worker, id: shard, mailbox: 8, survives: true },
})
const ofShards = (commands) => brief(commands).filter((it) => it.includes("shard"))

describe("a replica", () => {
  test("that is lost takes its workers along, which get no shard meanwhile and are not replaced", () => {
    const term = twoReplicas()
    expect(term.tell(dies(2))).toEqual(["warn", "leaving 3", "stop 3", "coming 0"])
    expect(ofShards(term.send(seek(0), seek(1)))).toEqual(["open shard 0 on 5", "open shard 1 on 5"])
    expect(term.tell(dies(3), { type: "startReplacements" })).toEqual(["left 3"])
  })

  test.for(["now", "open"])("that is lost is scaled no more, where workers arrive as %s", (arrival) => {
    const term = twoReplicas()
    const range = { min: 0, max: 2, threads: 1, idleMillis: 1000 }
    for (const replica of [2, 4]) term.send({ type: "startScaling", launch: { count: 0, replica }, range })
    const step = { type: "measured", report: { backlog: 0, pooled: [] }, busy: new Set() }
    const steps = only("measure", term.send({ type: "launched", launch: { count: 0 }, arrival }, step))
    term.send(dies(2), ...steps.map(() => step))
    expect([...term.state.scalings].map(({ launch }) => launch.replica)).toEqual([4])
  })

  test("is drained once its workers have left and its jobs have moved", () => {
    const term = twoReplicas()
    const jobs = { name: JOBS }
    term.send(seek(0, jobs), opened(0, JOBS))
    const begun = term.tell({ type: "drain", request: 7, id: 2, graceMillis: 500 })
    expect(begun).toEqual(expect.arrayContaining(["askToLeave 3", "close shard 0 on 2"]))
    expect(term.tell(dies(3))).not.toContain("reply 7")
    expect(term.tell(closed(2, 0, JOBS))).toEqual(["reply 7"])
    expect(term.tell(seek(0, jobs), dies(2))).toEqual(["open shard 0 on 4", "coming 0"])
  })

  test("that is the last to go leaves work waiting for the next", () => {
    const term = new Term()
    term.send(dies(term.replica(1)), dies(3))
    expect(term.tell(seek(0))).toEqual([])
    term.replica(1)
    expect(ofShards(term.send(opened(0), retires(5)))).toEqual(["close shard 0 on 5"])
  })

  test("that is slow to hand a shard over is still sent its messages, unless it has declined one", () => {
    const term = twoReplicas()
    term.send(seek(0), opened(0), { type: "drain", request: 7, id: 2, graceMillis: 500 })
    expect(term.tell(seek(0))).toEqual([])
    const [{ value: stale }] = only("reply", term.send({ type: "shardLingers", key: { actor: code.name, shard: 0 } }))
    expect([stale, term.tell(seek(0))]).toMatchObject([{ worker: 3 }, ["reply 10"]])
    expect(term.tell({ ...seek(0), stale } as Event)).toEqual([])
    expect(ofShards(term.send(closed(3, 0)))).toEqual(["open shard 0 on 5"])
  })

  test("that is starting is waited for, before an actor that is known only by name is called unknown", () => {
    const term = new Term()
    term.send({ type: "admitted", launch: { count: 1 } }, joins(2))
    term.send({ type: "admitted" }, { type: "replicaJoined", id: 3, info })
    expect(term.tell(seek(0, { name: "account" }), seek(1, { name: "absent" }))).toEqual([])
    const ready = { type: "replicaReady", id: 3, code: { definitions: [{ ...code, kind: "actor" }], loaded: "" } }
    expect(term.tell(ready)).toEqual(expect.arrayContaining(["open shard 0 on 2", "fail 11 UnknownTask"]))
  })

  test("with no workers does not have the coordinator stand in", () => {
    const term = new Term()
    term.replica(0)
    expect(only("fail", term.send(seek(0)))[0]!.error.message).toContain("no replica has any")
  })
})

test("the replica that leads is told from one with the same host name and pid", () => {
  expect(twoReplicas().state.pendingCapacity.replication).toMatchObject({
    coordinator: { replica: 4 },
    replicas: [2, 4].map((id) => ({ id, host: "here", pid: 1 })),
  })
})

describe("a new coordinator", () => {
  test("knows the members and the replicas, gives out new ids, and takes the others for lost", () => {
    const [next, commands] = twoReplicas().succeed(2, 3)
    expect(brief(commands)).toEqual(["joined 5", "coming 0"])
    expect(next.state.pendingCapacity.replication).toMatchObject({ coordinator: { epoch: 2 }, replicas: [{ id: 4 }] })
    expect(next.replica(1)).toBe(6)
    const answers = [3, 99].map((id) => only("defer", next.send({ type: "watch", request: 1, id }))[0]!.event)
    expect(answers.map(({ error }) => error.name)).toEqual(["WorkerLost", "NoWorkers"])
  })

  test("asks each worker for the shards that it was given, and opens the rest with a later token", () => {
    const term = twoReplicas()
    const [{ token }] = only("openShard", term.send(seek(0), seek(1), opened(0), opened(1)))
    const [next, commands] = term.succeed(2, 3)
    expect(ofShards(commands)).toEqual(["open shard 1 on 5"])
    expect(next.tell(seek(1))).toEqual([])
    const [later] = only("openShard", next.send(seek(0)))
    expect(() => checkToken(token, later.token)).toThrow("a later instance")
  })

  test("gives a shard that two workers report to the one that had it last", () => {
    const term = twoReplicas()
    term.send(seek(0), opened(0), retires(3))
    term.isHeard = false
    term.send(closed(3, 0))
    term.isHeard = true
    term.send(seek(0))
    const [, commands] = term.succeed()
    expect(ofShards(commands)).toEqual(["open shard 0 on 5"])
    expect(brief(commands)).toContain("askToLeave 3")
  })

  test("keeps a name for its holder, which may ask for it again", () => {
    const claim = (owner): Event => ({
      type: "claimName",
      request: owner,
      actor: { owner, id: 1, name: "bank", species: { code } },
    })
    const term = twoReplicas()
    term.send(claim(3))
    expect(term.succeed()[0].tell(claim(5), claim(3))).toEqual(["fail 5 NameTaken", "reply 3"])
  })

  test("lists a subscriber until its owner has caught up, and lets old lists run out before it confirms a new one", () => {
    const subscriber = { owner: 3, id: 1, capacity: Infinity, overflow: "wait" }
    const borrow: Event = { type: "borrowList", request: 2, topic: "news", borrower: 5 }
    const term = twoReplicas()
    term.send({ type: "subscribe", request: 1, topic: "news", subscriber })
    const [next] = term.succeed()
    expect(only("reply", next.send(borrow))[0]!.value).toEqual([subscriber])
    expect(only("reply", next.send({ type: "caughtUp", id: 3 }, borrow))[0]!.value).toEqual([])
    const waiting = next.send({ type: "subscribe", request: 3, topic: "other", subscriber })
    expect(brief(waiting)).toEqual([])
    expect(next.tell(only("startTimer", waiting)[0]!.event)).toEqual(["confirm 3"])
  })

  test("launches what is missing of an unfinished launch, once, though it is asked for again", () => {
    const term = new Term()
    term.replica(3, 1)
    const [next, commands] = term.succeed()
    expect(brief(commands).filter((it) => /abandon|launch/.test(it))).toEqual(["abandon 3", "launch 2"])
    const again = next.send({ type: "launch", request: 9, launch: { count: 3, replica: 2, id: "of 2" } })
    expect(only("launch", again)).toEqual([])
    expect(only("reply", next.arrive(only("launch", commands)[0]!.launch))).toMatchObject([{ value: [3, 4, 5] }])
  })

  test("replaces a worker whose host did not return, and stops one whose replica did not", () => {
    const [next, commands] = twoReplicas().succeed(3, 4)
    expect(brief(commands)).toEqual(expect.arrayContaining(["stop 5", "warn"]))
    expect(only("launch", next.send({ type: "startReplacements" }))).toMatchObject([
      { launch: { count: 1, replica: 2 } },
    ])
  })
})
