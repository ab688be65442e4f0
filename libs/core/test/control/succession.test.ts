import { expect, test } from "vitest"
import { CONTROLLER, coordinatorOf } from "../../src/base/ids.ts"
import { Succession } from "../../src/kernel/Succession.ts"

const following = () => {
  const log: Array<string> = []
  let arrive
  const port = { listen: (it) => (arrive = it), send: (to) => log.push(`to ${to}`), forget() {} }
  const succession = new Succession(port, {
    dropCoordinator: () => log.push("dropped"),
    caughtUp: () => log.push("caught up"),
  })
  succession.listen((from) => log.push(`from ${from}`))
  return { succession, log, hear: (epoch: number) => arrive(coordinatorOf(epoch), {}) }
}

test("a node speaks only to the latest coordinator, and hears no earlier one", () => {
  const { succession, log, hear } = following()
  succession.send(CONTROLLER, {})
  for (const epoch of [2, 1, 2]) hear(epoch)
  succession.send(CONTROLLER, {})
  expect(log).toEqual(["dropped", "caught up", "from 1", "from 1", `to ${coordinatorOf(2)}`])
})

test("a request is sent to each new coordinator until it is answered or cancelled", () => {
  const { succession, log, hear } = following()
  const heard = new Map()
  const stand = (name: string) =>
    succession.stand({ reply: (it) => log.push(`${name} got ${it}`), fail() {} }, (answer) => {
      log.push(name)
      heard.set(name, answer)
      return () => {}
    })
  const [, cancel] = ["a", "b", "c"].map(stand)
  hear(1)
  log.length = 0
  heard.get("a").reply(1)
  cancel()
  hear(2)
  expect(log).toEqual(["a got 1", "dropped", "c", "caught up", "from 1"])
})
