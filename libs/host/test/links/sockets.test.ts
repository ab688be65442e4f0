import { once } from "node:events"
import { mkdtempSync, readdirSync, rmSync } from "node:fs"
import { connect, createServer } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, describe, expect, onTestFinished, test } from "vitest"
import { realSockets } from "../../dist/links/realLinks.js"

const directory = mkdtempSync(join(tmpdir(), "links-"))
afterAll(() => rmSync(directory, { recursive: true }))

const opening = (start) =>
  new Promise<any>((resolve) => {
    const cancel = start((socket) => resolve(socket))
    onTestFinished(cancel)
  })

/** Node 1 waits for node 2. */
const listen = (settings, machine?) => {
  const sockets = realSockets(1, { key: "right", ...settings })
  let offered: (offer) => void
  const offer = new Promise<any>((resolve) => (offered = resolve))
  return { offer, accepted: opening((opened) => sockets.listen(2, machine ?? sockets.machine(), offered, opened)) }
}

const dial = (settings, offer, id = 2) =>
  opening((opened) => realSockets(id, { key: "right", ...settings }).dial(1, offer, opened))

const firstWords = (socket) =>
  new Promise((resolve) =>
    socket.read(
      (bytes) => resolve(Buffer.from(bytes).toString()),
      () => {},
    ),
  )

/** Off Linux, two nodes of one machine speak TLS on loopback. */
const offLinux = (): void => {
  const real = Object.getOwnPropertyDescriptor(process, "platform")!
  Object.defineProperty(process, "platform", { value: "darwin" })
  onTestFinished(() => void Object.defineProperty(process, "platform", real))
}

const KINDS = [
  { kind: "a Unix socket in a directory", settings: { directory }, isTls: false },
  { kind: "TLS", settings: { address: "127.0.0.1" }, isTls: true },
  ...(process.platform === "linux" ? [{ kind: "an abstract Unix socket", settings: {}, isTls: false }] : []),
]

describe.each(KINDS)("over $kind", ({ settings, isTls }) => {
  const waiting = async () => {
    if (isTls) offLinux()
    const { offer, accepted } = listen(settings)
    return { offer: await offer, accepted }
  }

  test("two nodes with the key talk both ways, and nothing listens afterwards", async () => {
    const { offer, accepted } = await waiting()
    expect(offer.tls?.host).toBe(isTls ? "127.0.0.1" : undefined)
    const dialling = dial(settings, offer)
    const listener = await accepted
    listener.write(Buffer.from("right behind the proof"))
    const dialler = await dialling
    dialler.write(Buffer.from("heard"))
    expect(await Promise.all([dialler, listener].map(firstWords))).toEqual(["right behind the proof", "heard"])
    expect(await dial(settings, offer)).toBeUndefined()
    expect(readdirSync(directory)).toEqual([])
    for (const socket of [dialler, listener]) socket.close()
  })

  test("another key, or another node, is refused, and the right one still gets in", async () => {
    const { offer, accepted } = await waiting()
    expect(await dial({ ...settings, key: "wrong" }, offer)).toBeUndefined()
    expect(await dial(settings, offer, 3)).toBeUndefined()
    const dialler = await dial(settings, offer)
    dialler.write(Buffer.from("first"))
    expect(await firstWords(await accepted)).toBe("first")
    dialler.close()
  })

  test("a connection that proves nothing is sent nothing, and is closed with the listener", async () => {
    const { offer, accepted } = await waiting()
    const path = "directory" in settings ? join(directory, offer.nonce) : `\0tutti-${offer.nonce}`
    const mute = connect(offer.tls ?? { path }).resume()
    await once(mute, "connect")
    const closed = once(mute, "close")
    const dialler = await dial(settings, offer)
    await Promise.all([accepted, closed])
    expect(mute.bytesRead).toBe(0)
    dialler.close()
  })
})

test("a dialler refuses a listener that only echoes its proof", async () => {
  const server = createServer((socket) => socket.on("error", () => {}).pipe(socket)).listen(join(directory, "ab"))
  await once(server, "listening")
  expect(await dial({ directory }, { nonce: "ab" })).toBeUndefined()
  await new Promise((closed) => server.close(closed))
})

test.each([{ address: "127.0.0.1" }, {}])("a node with %j has nothing to offer another machine", async (settings) => {
  expect(await listen(settings, "another machine").accepted).toBeUndefined()
})
