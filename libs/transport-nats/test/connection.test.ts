import { EventEmitter, once } from "node:events"
import { createServer, connect as dial, type Socket } from "node:net"
import { routeTo } from "tutti/transport-nats"
import { expect } from "vitest"
import { connect } from "../dist/connection.js"
import { type Rig, test } from "./rig.ts"

/** Takes connections, and says nothing on them until they are passed on to the server. */
const gate = async (rig: Rig, port: number) => {
  const events = new EventEmitter()
  const listener = createServer((near) => {
    rig.defer(() => near.destroy())
    events.emit("dial", near.on("error", () => {}).resume())
  }).listen(0, "127.0.0.1")
  rig.defer(() => listener.close())
  await once(listener, "listening")
  const pass = (near: Socket) => {
    const far = dial(port, "127.0.0.1").on("error", () => {})
    near.on("close", () => far.destroy())
    near.pipe(far).pipe(near)
  }
  return { route: routeTo({ url: `nats://127.0.0.1:${listener.address().port}` }), events, pass }
}

test("a redial that timed out is hung up, and so cannot bring a second connection later", async ({ rig }) => {
  const { route, events, pass } = await gate(rig, (await rig.server()).port)
  events.on("dial", pass)
  const dialled = once(events, "dial")
  const connection = await connect(route, { reconnectTimeWait: 10 })
  rig.defer(() => connection.close())
  connection.options.timeout = 300

  events.off("dial", pass)
  const [first] = await dialled
  first.destroy()
  const [abandoned] = await once(events, "dial")
  connection.options.timeout = 20_000
  events.on("dial", pass)
  const isBack = async () => {
    for await (const { type } of connection.status()) if (type === "reconnect") return
  }
  await Promise.all([once(abandoned, "close"), isBack()])
  await connection.flush()
})

test("a first dial that timed out leaves no socket to keep the program alive", async ({ rig }) => {
  const { route, events } = await gate(rig, 0)
  const hungUp = once(events, "dial").then(([socket]) => once(socket, "close"))
  await expect(connect(route, { timeout: 500 })).rejects.toThrow("sent no greeting")
  await hungUp
})

test("a password with a bare % in a URL is refused with the cure, and not shown", () => {
  expect(() => routeTo({ url: "nats://ann:hunter2%@127.0.0.1" })).toThrow(/^(?!.*hunter2).*Write a % as %25/)
})
