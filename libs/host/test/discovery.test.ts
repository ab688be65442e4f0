import { expect, test } from "vitest"
import { Network, type NetworkProfile } from "./network.ts"

const FIRST = { place: "one", startedAt: 1000 }
const SECOND = { place: "two", startedAt: 2000 }

/** The later program has the lower address, and its answers are the first to be sent. */
const contested = (profile: NetworkProfile = {}) => {
  const network = new Network(profile, SECOND)
  const [second, first] = [network.controller, network.addController(FIRST)]
  network.until(() => first.contests.length > 0 && second.contests.length > 0)
  return { network, first, second }
}

/** Returns the new host, and how long it took to join. */
const join = (network: Network, joinRequest = {}) => {
  const host = network.apply(joinRequest)
  let millis = 0
  for (; host.events.length === 0 && millis < 60_000; millis += 10) network.pass(10)
  return { ...host, millis }
}

/** Four packets and a tick. */
const AT_ONCE_MILLIS = 100

test("a controller that is alone warns of nothing, and is joined at once", () => {
  const network = new Network({}, FIRST)
  network.pass(20_000)
  const host = join(network)
  expect(host.millis).toBeLessThan(AT_ONCE_MILLIS)
  expect([network.controller.contests, host.contests, network.controller.endpoint.dropped]).toEqual([[], [], 0])
})

test("two controllers are each told of the other once, however long they run", () => {
  const { network, first, second } = contested({ loss: 0.1, duplication: 0.3, maxDelayMillis: 50 })
  network.pass(60_000)
  expect(first.contests).toEqual([expect.stringContaining("has another controller (two)")])
  expect(second.contests).toEqual([expect.stringContaining("has another controller (one)")])
  expect([first.endpoint.dropped, second.endpoint.dropped]).toEqual([0, 0])
})

test("every host that comes by itself joins the one that started first, and says that it chose", () => {
  const { network, first } = contested({ duplication: 0.3, maxDelayMillis: 1200 })
  for (let count = 0; count < 20; count++)
    expect(join(network)).toMatchObject({
      events: [{ kind: "joined", controller: first.address }],
      contests: [expect.stringContaining("has 2 controllers. This host joined one (one), and not the rest (two)")],
    })
})

test("a launched host joins its own controller at once, and has nothing to say", () => {
  const { network, second } = contested()
  const host = join(network, { controller: second.address })
  expect(host).toMatchObject({ events: [{ controller: second.address }], contests: [] })
  expect(host.millis).toBeLessThan(AT_ONCE_MILLIS)
})

test("a host that one of them dismissed joins the other, and says so", () => {
  const { network, first, second } = contested()
  expect(join(network, { shun: first.address })).toMatchObject({
    events: [{ controller: second.address }],
    contests: [expect.stringContaining("joined one (two)")],
  })
})

test("a host still warns if the second answer comes after it has joined", () => {
  const network = new Network({}, FIRST)
  const slow = network.addController(SECOND)
  slow.frozen = true
  const host = join(network)
  expect(host.contests).toEqual([])
  slow.frozen = false
  network.pass(100)
  expect(host.contests).toEqual([expect.stringContaining("joined one (one), and not the rest (two)")])
})

test("controllers that were cut off from each other at their start find each other later", () => {
  const network = new Network({}, FIRST)
  const second = network.addController(SECOND)
  network.isCut = () => true
  network.pass(1000)
  network.isCut = () => false
  network.pass(5000)
  expect([network.controller.contests.length, second.contests.length]).toEqual([1, 1])
})

test("once its rival has ended, a controller is joined at once again", () => {
  const { network, first } = contested()
  first.endpoint.command({ kind: "close" })
  network.pass(20)
  const host = join(network)
  expect(host.contests).toEqual([])
  expect(host.millis).toBeLessThan(AT_ONCE_MILLIS)
})

test("a rival that died holds a host up for three seconds, until it is forgotten", () => {
  const { network, first } = contested()
  first.frozen = true
  expect(join(network).millis / 1000).toBeCloseTo(3, 0)
  network.pass(20_000)
  expect(join(network).millis).toBeLessThan(AT_ONCE_MILLIS)
})

test("a controller of the first release, which only answers, is noticed by another controller and by a host", () => {
  const network = new Network({}, SECOND)
  const here = Buffer.from(
    'Tu\x01\x00\x07\0\0\0\0\0{"kind":"here","liveness":{"silenceMillis":10000,"downtimeMillis":60000}}',
  )
  network.controller.endpoint.receive(here)
  expect(network.controller.contests).toEqual([expect.stringMatching(/an earlier release.*may go to either/)])
  const host = network.apply()
  network.pass(10)
  host.endpoint.receive(here)
  network.pass(1000)
  expect(host.contests).toEqual([expect.stringMatching(/has 2 controllers.*an earlier release/)])
})
