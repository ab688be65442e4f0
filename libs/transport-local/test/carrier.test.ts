import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { connect } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setImmediate as turn } from "node:timers/promises"
import { expect, onTestFinished, test, vi } from "vitest"
import { showAddress } from "#host"
import { dial } from "#transport-local/carrier"

const listen = async () => {
  const directory = mkdtempSync(join(tmpdir(), "tutti-test-"))
  const heard: Array<string> = []
  const ignore = () => {}
  const packet = (bytes: Uint8Array) => void heard.push(Buffer.from(bytes).toString())
  const route = { url: `unix:${directory}`, cluster: "", secret: "" }
  const events = { packet, down: ignore, up: ignore, failed: ignore }
  const carrier = await dial({ route, addresses: [1], silenceMillis: 10_000, events })
  onTestFinished(() => carrier.close().then(() => rmSync(directory, { recursive: true })))
  const hears = (packets: Array<string>) => vi.waitFor(() => expect(heard).toEqual(packets), { timeout: 30_000 })
  return { carrier, hears, raw: () => connect(join(directory, showAddress(1))) }
}

test("packets of every size arrive whole, and one for nobody is lost quietly", async () => {
  const { carrier, hears } = await listen()
  const packets = [1, 4096, 4097, 65_532, 65_536, carrier.maxPacketBytes, 2].map((size, at) => `${at}`.repeat(size))
  carrier.send(2, [Buffer.from("nobody")])
  for (const packet of packets) carrier.send(1, [Buffer.from(packet.slice(0, 1)), Buffer.from(packet.slice(1))])
  await hears(packets)
})

test("packets that trickle in byte by byte arrive whole", async () => {
  const { hears, raw } = await listen()
  const socket = raw()
  await once(socket, "connect")
  for (const byte of Buffer.from("\x03\0\0\0one\x05\0\0\0three")) {
    socket.write(Uint8Array.of(byte))
    await turn()
  }
  await hears(["one", "three"])
})

test("an impossible length closes that socket alone", async () => {
  const { carrier, hears, raw } = await listen()
  const socket = raw()
  socket.write(Buffer.alloc(8, 0xff))
  await once(socket.resume(), "close")
  carrier.send(1, [Buffer.from("after")])
  await hears(["", "after"])
})
