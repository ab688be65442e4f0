import { expect, test } from "vitest"
import { Custodian } from "../../dist/custody/Custodian.js"
import { Inbox } from "../../dist/links/Inbox.js"
import { LinkedPort } from "../../dist/links/LinkedPort.js"
import { MAX_LOG_BYTES, SendLog } from "../../dist/links/SendLog.js"

const POLICY = { maxLinks: 2, busyBatches: 2, retryMillis: 0, idleMillis: 1000 }

const batchOf = (n: number) => ({ frames: Uint8Array.of(n), buffers: [] })

/** Ports whose host's way, sockets and timers move only when the test says so. */
const rig = () => {
  const due = { host: [], link: [], timer: [] }
  const listeners = new Map()
  const receivers = new Map()
  const state = { now: 0, sockets: 0, listened: 0, hostBatches: [] }
  const after = (_millis, run) => due.timer.push(run)
  const socketPair = () => {
    const ends: Array<any> = [{}, {}]
    state.sockets += 2
    return ends.map((end, at) => ({
      read: (data, closed) => Object.assign(end, { data, closed }),
      write: (bytes) => due.link.push(() => ends[1 - at].data(bytes)),
      close: () => {
        state.sockets--
        due.link.push(() => ends[1 - at].closed())
      },
    }))
  }
  const node = (id: number, knowsLinks = true) => {
    const send = (to, batch) => {
      state.hostBatches.push(batch)
      due.host.push(() => receivers.get(to)(id, batch))
    }
    const host = { listen: (receive) => receivers.set(id, receive), send, sharesMemory: () => false, forget: () => {} }
    const custodian = new Custodian({ forward: send, after })
    const sockets = {
      machine: () => "here",
      listen: (peer, _machine, offered, opened) => {
        state.listened++
        listeners.set(`${id} ${peer}`, opened)
        due.link.push(() => offered({ nonce: `${id} ${peer}` }))
        return () => {}
      },
      dial: (_peer, { nonce }, opened) => {
        const [near, far] = socketPair()
        due.link.push(
          () => opened(near),
          () => listeners.get(nonce)(far),
        )
        return () => {}
      },
    }
    const io = { sockets, after, now: () => state.now, entrust: (page) => custodian.watch(page) }
    const port = knowsLinks ? new LinkedPort(id, host, io, POLICY) : host
    const got: Array<number> = []
    port.listen((_from, { frames }) => got.push(...frames))
    return { port, custodian, got, send: (to, ...numbers) => numbers.forEach((n) => port.send(to, batchOf(n))) }
  }
  const run = (...kinds: Array<keyof typeof due>) => {
    while (kinds.some((kind) => due[kind].length > 0)) due[kinds.find((kind) => due[kind].length > 0)!].shift()()
  }
  return { node, run, state, due, settle: () => run("host", "link", "timer") }
}

const linkedPair = () => {
  const it = rig()
  const [low, high] = [it.node(1), it.node(2)]
  high.send(1, 1, 2)
  it.settle()
  expect(it.state.sockets).toBe(2)
  it.state.hostBatches.length = 0
  return { ...it, low, high }
}

test("a link carries batches with no help from the host's way", () => {
  const { low, high, run } = linkedPair()
  high.send(1, 3)
  low.send(2, 9)
  run("link")
  expect([low.got, high.got]).toEqual([[1, 2, 3], [9]])
})

test("a batch that both ways bring is delivered once, and a stalled link is used again when it catches up", () => {
  const { low, high, run, settle, state } = linkedPair()
  high.send(1, 3, 4)
  run("timer")
  high.send(1, 5)
  expect(state.hostBatches).toHaveLength(3)
  run("link", "timer")
  high.send(1, 6)
  run("link")
  expect(low.got).toEqual([1, 2, 3, 4])
  settle()
  expect(low.got).toEqual([1, 2, 3, 4, 5, 6])
  expect(state.hostBatches).toHaveLength(3)
})

test("batches that wait behind others which the peer is reading are not rescued, until it stops", () => {
  const { low, high, run, due, state } = linkedPair()
  const fireTimers = () => due.timer.splice(0).forEach((fire) => fire())
  high.send(1, 3, 4, 5, 6, 7)
  const unread = due.link.splice(0)
  for (const read of unread.slice(0, 4)) {
    read()
    fireTimers()
    run("link")
  }
  expect(state.hostBatches).toHaveLength(0)
  run("timer", "host")
  expect(low.got).toEqual([1, 2, 3, 4, 5, 6, 7])
})

test("what a dead node left unwritten takes the host's way at once", () => {
  const { low, high, run } = linkedPair()
  high.send(1, 3, 4)
  high.custodian.close()
  run("host")
  expect(low.got).toEqual([1, 2, 3, 4])
})

test("a link that stays silent is replaced", () => {
  const { low, high, run, settle, state, due } = linkedPair()
  high.send(1, 3)
  due.link.length = 0
  run("timer")
  state.now += POLICY.idleMillis + 1
  high.send(1, 4, 5, 6, 7)
  settle()
  high.send(1, 8)
  run("link")
  expect([state.listened, state.sockets, low.got]).toEqual([2, 2, [1, 2, 3, 4, 5, 6, 7, 8]])
})

test("a node has no more than its share of links, and an idle one gives way", () => {
  const { node, settle, state } = rig()
  const hub = node(1)
  const spokes = [2, 3, 4].map((id) => node(id))
  for (const spoke of spokes) spoke.send(1, 1, 2)
  settle()
  expect([state.listened, state.sockets]).toEqual([2, 4])
  state.now += POLICY.idleMillis + 1
  spokes[2]!.send(1, 3, 4)
  settle()
  expect([state.listened, state.sockets, hub.got.length]).toEqual([3, 4, 8])
  hub.port.close()
  settle()
  expect(state.sockets).toBe(0)
})

test.each([
  [2, 1, 1],
  [1, 2, 0],
])("node %i sends node %i, which knows no links, plain batches and %i empty one", (from, to, empty) => {
  const { node, settle, state } = rig()
  const [current, released] = [node(from), node(to, false)]
  for (let n = 0; n < 10; n++) {
    current.send(to, n)
    settle()
  }
  expect(released.got).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
  expect([state.hostBatches.length, state.listened]).toEqual([10 + empty, 0])
})

test("numbers wrap around", () => {
  const got: Array<number> = []
  const inbox = new Inbox(({ frames }) => got.push(...frames), 2 ** 32 - 1)
  for (const sequence of [1, 0, 2 ** 32 - 1, 2 ** 32 - 1, 0, 2]) inbox.accept(sequence, batchOf(sequence))
  expect(got).toEqual([255, 0, 1, 2])
})

test("the log is bounded, keeps room for small batches, and reuses what was acknowledged", () => {
  const pages = new Set<SharedArrayBuffer>()
  const log = new SendLog((page) => pages.add(page))
  const large = [new Uint8Array(10 * 2 ** 20)]
  const records = Array.from({ length: 20 }, () => log.append(2, large))
  expect(records.at(-1)).toBeUndefined()
  expect(log.append(3, [Uint8Array.of(1)])).toBeDefined()
  expect([...pages].reduce((sum, page) => sum + page.byteLength, 0)).toBeLessThanOrEqual(MAX_LOG_BYTES)
  const [{ page, at }] = records
  page.holds--
  expect(log.append(2, large)).toBeUndefined()
  page.settle(at)
  expect(log.append(2, large).page).toBe(page)
})
