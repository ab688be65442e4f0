import * as Effect from "effect/Effect"
import { describe, expect, test } from "vitest"
import { coordinatorOf } from "#core/wire"
import { PROTOCOL_VERSION } from "#host"
import { Rig } from "./rig.ts"

const batch = (byte: number) => ({ frames: Uint8Array.of(byte), buffers: [] })
const bytesOf = ({ batches }: ReturnType<Rig["member"]>) => batches.map(({ batch }) => batch.frames[0])

const withLeader = (seed?: number) => {
  const rig = new Rig(seed === undefined ? {} : { seed, loss: 0.2, duplication: 0.1, maxDelayMillis: 40 })
  const first = rig.elect("a")
  /** The leader dies, and the next has rebuilt when this returns. */
  const succeed = (last = first, onRebuilt = (_: typeof first) => {}) => {
    last.site.frozen = true
    const next = rig.elect("b")
    next.onRebuilt = () => onRebuilt(next)
    rig.until(() => next.rebuiltAt !== undefined)
    rig.pass(seed === undefined ? 200 : 3000)
    return next
  }
  return { rig, first, succeed }
}

describe("a member", () => {
  test.each([1, 2, 3, 4, 5])("brings its nodes and their deposits to the next coordinator (seed %i)", (seed) => {
    const { rig, first, succeed } = withLeader(seed)
    const [host, other] = [rig.joined({ threads: 2 }), rig.joined()]
    for (const [key, value] of [["kept", 1], ["dropped", 2], ["dropped"]] as const) first.network.deposit(3, key, value)
    rig.pass(3000)
    const next = succeed()
    expect([...next.readmitted.keys()].sort()).toEqual([2, 3, 4])
    expect(next.readmitted.get(3)).toMatchObject({ launch: { count: 2 }, deposits: { kept: 1 } })
    expect(next.readmitted.get(3)!.deposits).not.toHaveProperty("dropped")
    expect(rig.joined().notes()).toMatchObject([{ linkKey: "key 1" }, { worker: 5 }])
    expect([host.ending(), other.ending(), next.failed]).toEqual([undefined, undefined, []])
  })

  test("keeps its known routes with no coordinator, and finds the others once there is one", () => {
    const { rig, first, succeed } = withLeader()
    const [one, known, unknown] = [rig.joined(), rig.joined(), rig.joined()]
    one.endpoint.send(one.id, known.id, batch(1))
    rig.pass(100)
    first.site.frozen = true
    one.endpoint.send(one.id, known.id, batch(2))
    one.endpoint.send(one.id, unknown.id, batch(3))
    rig.pass(45_000)
    expect([bytesOf(known), bytesOf(unknown)]).toEqual([[1, 2], []])
    succeed()
    expect(bytesOf(unknown)).toEqual([3])
  })

  test("hears only the latest coordinator, and what it wrote for an earlier one reaches none", () => {
    const { rig, first, succeed } = withLeader()
    const host = rig.joined()
    const next = succeed()
    const heard: Array<number | undefined> = []
    for (const { network } of [first, next]) network.port.listen((_, { frames }) => heard.push(frames[0]))
    first.site.frozen = false
    first.network.port.send(host.id, batch(1))
    next.network.port.send(host.id, batch(2))
    for (const epoch of [1, 2]) host.endpoint.send(host.id, coordinatorOf(epoch), batch(epoch))
    rig.pass(30_000)
    expect(host.batches).toMatchObject([{ from: coordinatorOf(2) }])
    expect([heard, host.ending(), first.lost.size]).toEqual([[2], undefined, 0])
  })

  test("ends after the downtime with no coordinator", () => {
    const { rig, first } = withLeader()
    const host = rig.joined()
    first.site.frozen = true
    rig.pass(58_000)
    expect(host.ending()).toBeUndefined()
    rig.pass(4000)
    expect(host.ending()).toEqual({ how: "lost", reason: "found no coordinator within 60 s" })
  })

  test("that was recorded, but never welcomed, joins the next coordinator with ids that nobody has had", () => {
    const { rig, first, succeed } = withLeader()
    rig.isCut = (from) => from === first.site.address && first.admitted.size > 0
    const host = rig.member()
    rig.until(() => first.admitted.size > 0)
    const next = succeed()
    expect([host.ids(), next.readmitted.size]).toEqual([[3], 0])
  })

  test("repeats that it retires, and has a worker replaced that crashed meanwhile", () => {
    const { rig, first, succeed } = withLeader()
    const [retiring, crashing] = [rig.joined(), rig.joined()]
    first.site.frozen = true
    retiring.endpoint.command({ kind: "tell", note: { kind: "retiring", reason: "got SIGTERM", graceMillis: 5 } })
    const loss = { reason: "exited with code 1" }
    crashing.endpoint.command({ kind: "tell", note: { kind: "exited", worker: 3, loss, stuck: false } })
    const next = succeed()
    expect([[...next.readmitted.keys()], next.retired, crashing.ids()]).toEqual([[2], [2], [3, 4]])
  })

  test("of a release that knows no coordinators is refused in words", () => {
    const { rig, first } = withLeader()
    const join = { kind: "join", hello: { role: "client", threads: 0, place: "old", labels: [] } }
    const prefix = Buffer.from([0x54, 0x75, PROTOCOL_VERSION, 0, 7, 0, 0, 0, 0, 0])
    first.site.endpoint.receive(Buffer.concat([prefix, Buffer.from(JSON.stringify(join))]))
    expect(String(rig.log.find(({ to }) => to === 7)?.bytes)).toContain("cannot join a replicated cluster")
  })
})

describe("a new coordinator", () => {
  test.each([
    ["whose lease ran out", false, 1000],
    ["that resigned", true, 10_000],
  ])("waits for the copy of a predecessor %s", (_, hasResigned, millis) => {
    const { rig, first } = withLeader()
    const [replica, other] = [rig.replica("a"), rig.replica("b")]
    first.site.frozen = replica.frozen = true
    const [from, next] = [rig.now, rig.elect("b", { hasResigned })]
    rig.until(() => next.rebuiltAt !== undefined)
    expect(next.rebuiltAt! - from).toBeGreaterThan(millis)
    expect(next.rebuiltAt! - from).toBeLessThan(millis + 700)
    expect([...next.readmitted.keys()]).toEqual([other.id])
    replica.frozen = false
    rig.until(() => replica.ending() !== undefined)
    expect(replica.ending()?.reason).toContain("was given up on")
  })

  test("does not wait for a host that said farewell before the election, and tells its partners", () => {
    const { rig, first } = withLeader()
    const [leaver, partner] = [rig.joined(), rig.joined()]
    partner.endpoint.send(partner.id, leaver.id, batch(1))
    const site = rig.addCandidate()
    rig.pass(100)
    first.site.frozen = true
    leaver.endpoint.command({ kind: "leave", ending: { how: "lost", reason: "broke" } })
    rig.pass(100)
    const next = rig.elect("b", { site })
    rig.pass(200)
    expect([...next.readmitted.keys()]).toEqual([partner.id])
    const answers: Array<number> = []
    partner.endpoint.signal(partner.id, leaver.id, ["probe", 7], (it) => answers.push(it))
    rig.pass(200)
    expect(answers).toEqual([7])
  })

  test("admits and loses nobody while the store is away", () => {
    const { rig, first } = withLeader()
    const silent = rig.joined()
    rig.isStoreUp = false
    silent.frozen = true
    const newcomer = rig.member()
    rig.pass(20_000)
    expect([newcomer.ids(), first.lost.size]).toEqual([[], 0])
    rig.isStoreUp = true
    rig.pass(100)
    expect([newcomer.ids(), [...first.lost.keys()]]).toEqual([[3], [2]])
  })

  test("reads the roster of the first release that had one", () => {
    const { rig } = withLeader()
    const host = rig.joined()
    expect(rig.lease.roster).toEqual({ version: 1, copies: [{ name: "", processes: [host.address] }] })
    rig.lease.roster = { version: 2 }
    expect(() => rig.elect("b")).toThrow("of a later release")
  })
})

describe("an order", () => {
  const withOrder = (seed?: number) => {
    const { rig, first, succeed } = withLeader(seed)
    const replica = rig.replica("r")
    const launch = { count: 3, replica: replica.id, id: "first" }
    const arrival = Effect.runFork(first.network.launch(launch))
    rig.until(() => arrival.pollUnsafe() !== undefined)
    const host = rig.joined({ tag: "r0", index: 1 })
    rig.until(() => replica.told.length > 0)
    return { rig, first, succeed, replica, launch, host }
  }

  test("is carried out by its replica, which sets its hosts up and gets their output", () => {
    const { rig, first, replica, host } = withOrder()
    host.endpoint.command({ kind: "tell", note: { kind: "output", stream: "stdout", lines: ["hello"] } })
    replica.orders[0]!.exited(0, { reason: "exited with code 127" })
    rig.pass(200)
    expect(host.notes()).toMatchObject([{ argv: ["r"] }, { kind: "start" }, { kind: "printed" }])
    expect(replica.told).toEqual(["r0 1 joined", "3 printed hello"])
    expect(first.failed).toEqual([expect.stringMatching(/^1: .*code 127/)])
  })

  test.each([undefined, 1, 2, 3])("keeps its place in the queue when the coordinator changes (seed %s)", (seed) => {
    const { rig, first, succeed, replica, launch } = withOrder(seed)
    first.site.frozen = true
    const late = rig.member({ tag: "r0", index: 2 })
    const rest = { ...launch, count: 2 }
    const next = succeed(first, ({ network }) => Effect.runFork(network.launch(rest)))
    rig.until(() => late.ids().length > 0 && replica.told.length > 1)
    expect(next.admitted.get(late.ids()[0]!)).toBe(rest)
    expect([replica.orders.length, replica.told]).toEqual([1, ["r0 1 joined", "r0 2 joined"]])
    const twin = rig.member({ tag: "r0", index: 1 })
    rig.until(() => twin.ending() !== undefined)
    expect(twin.ending()?.how).toBe("dismissed")
  })

  test("is abandoned if the next coordinator does not ask for it, and hears of hosts that did not return", () => {
    const { first, succeed, replica, host } = withOrder()
    host.frozen = true
    succeed(first)
    expect(replica.told).toEqual(["r0 1 joined", "r0 1 lost", "r0 abandoned"])
  })

  test("of an earlier epoch still reports the exit of its host", () => {
    const { rig, succeed, replica, host } = withOrder()
    const next = succeed()
    replica.orders[0]!.exited(1, { reason: "was killed by SIGKILL" })
    rig.pass(200)
    expect([next.lost.get(host.id), replica.told.at(-1)]).toEqual(["was killed by SIGKILL", "r0 1 lost"])
  })

  test("uses up ids only for the hosts that come, however many were asked for", () => {
    const { rig, first, launch, host } = withOrder()
    Effect.runFork(first.network.launch({ ...launch, id: "second", count: 1000, threads: 4 }))
    rig.pass(200)
    expect(rig.lease.lastId).toBe(host.id)
    const large = rig.joined({ tag: "r1", index: 0 })
    expect([large.ids().length, rig.lease.lastId]).toEqual([4, host.id + 4])
  })

  test("ends with its replica, whose hosts are dismissed", () => {
    const { rig, first, replica, launch, host } = withOrder()
    host.endpoint.command({ kind: "mourn", address: replica.address, exit: { reason: "ended" } })
    rig.pass(1200)
    expect([[...first.lost.keys()], host.ending()?.how]).toEqual([[replica.id, host.id], "dismissed"])
    const refusal = Effect.runFork(Effect.flip(first.network.launch({ ...launch })))
    rig.pass(50)
    expect(refusal.pollUnsafe()).toMatchObject({ value: { message: expect.stringContaining("is gone") } })
  })
})

test("a coordinator warns of a program that is not replicated only if that stays", () => {
  const rig = new Rig()
  const { site } = rig.elect("a", { site: rig.addCandidate({ place: "copy", startedAt: 1 }) })
  rig.pass(1000)
  const stranger = rig.addController({ place: "stranger", startedAt: 2 })
  rig.until(() => stranger.events.some(({ kind }) => kind === "displaced"))
  expect(site.contests).toEqual([])
  rig.pass(6000)
  expect(site.contests).toEqual([expect.stringContaining("has another controller (stranger)")])
})
