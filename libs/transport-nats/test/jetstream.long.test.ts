import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer, connect as dial, type Socket } from "node:net"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "effect"
import { expect, vi } from "vitest"
import { bytes, openStore, run, storeContract, textOf } from "../../store/test/contract.ts"
import { Bucket } from "../dist/jetstream/Bucket.js"
import { jetstream } from "../dist/jetstream/store.js"
import { bucketAt, keyOf, serve } from "./buckets.ts"
import { type Rig, test } from "./rig.ts"

storeContract("jetstream", jetstream, async (rig) => ({ url: (await serve(rig)).url }))

test("a write rides out a restart of the server", async ({ rig }) => {
  const { url, port, child } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const claim = await store.claim("key")
  await claim.put("before")
  await child.kill()
  const written = claim.put("during")
  await serve(rig, "", port)
  expect(await written).toBe("stored")
  expect((await store.claim("key")).text).toBe("during")
})

test.concurrent("a write finds its way round a connection that has gone mute", async ({ rig }) => {
  const { port } = await serve(rig)
  const sockets: Array<Socket> = []
  const proxy = createServer((near) => {
    const far = dial(port, "127.0.0.1")
    sockets.push(near, far)
    for (const socket of [near, far]) socket.on("error", () => {})
    near.pipe(far).pipe(near)
  }).listen(0, "127.0.0.1")
  await once(proxy, "listening")
  rig.defer(() => [proxy.close(), sockets.map((socket) => socket.destroy())])
  const store = await openStore(rig, jetstream, { url: `nats://127.0.0.1:${proxy.address().port}` })
  const claim = await store.claim("key")
  for (const socket of sockets) socket.unpipe()
  expect(await claim.put("after")).toBe("stored")
})

test.concurrent("a question whose answer is damaged on the way is asked again", async ({ rig }) => {
  const { port } = await serve(rig)
  let damaged = 0
  const proxy = createServer((near) => {
    const far = dial(port, "127.0.0.1")
    for (const socket of [near, far]) socket.on("error", () => {}).on("close", () => [near.destroy(), far.destroy()])
    near.pipe(far)
    far.on("data", (bytes) => {
      const at = bytes.indexOf('"message":{')
      if (at >= 0 && damaged++ === 0) bytes.write("?", at)
      near.write(bytes)
    })
  }).listen(0, "127.0.0.1")
  await once(proxy, "listening")
  rig.defer(() => proxy.close())
  const store = await openStore(rig, jetstream, { url: `nats://127.0.0.1:${proxy.address().port}` })
  await (await store.claim("key")).put("kept")
  expect((await store.claim("key")).text).toBe("kept")
  expect(damaged).toBeGreaterThan(1)
})

test.concurrent("opening waits for the cluster's own server, but not for one that a URL names", async ({ rig }) => {
  const { url, port, child } = await serve(rig)
  await child.kill()
  const broker = { url, hostUrl: url, cluster: "default", secret: "" }
  const opened = run(Effect.scoped(Effect.flatMap(jetstream.open({}, { broker, warn() {} }), (it) => it.claim("key"))))
  await expect(openStore(rig, jetstream, { url })).rejects.toThrow("No NATS server answers")
  await serve(rig, "", port)
  expect((await opened).place).toContain(url)
})

/** Starts the first of a cluster of two servers. Its JetStream works once the second is there too. */
const startPair = async (rig: Rig) => {
  const member = (name: string, seed: string) => {
    const cluster = `cluster { name: pair, listen: "127.0.0.1:-1", routes: ["nats://${seed}"] }`
    return rig.server(`server_name: ${name}\njetstream { store_dir: "${join(rig.directory, name)}" }\n${cluster}`)
  }
  // JetStream demands a route, so the first has one that leads to no server.
  const deadEnd = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1")
  await once(deadEnd, "listening")
  rig.defer(() => deadEnd.close())
  const first = await member("first", `127.0.0.1:${deadEnd.address().port}`)
  const [, seed] = await first.child.says(/route connections on (\S+)/)
  return { url: first.url, startSecond: () => member("second", seed!) }
}

test.concurrent("opening waits for a cluster of servers to choose a leader", async ({ rig }) => {
  const { url, startSecond } = await startPair(rig)
  const opened = openStore(rig, jetstream, { url })
  // Longer than the client waits for one answer.
  await Promise.race([opened, sleep(5500)])
  await startSecond()
  expect(await (await (await opened).claim("key")).put("kept")).toBe("stored")
})

test.concurrent("of the swaps that race on a bucket with replicas, one wins", async ({ rig }) => {
  const { url, startSecond } = await startPair(rig)
  await startSecond()
  const { side } = (await openStore(rig, jetstream, { url, replicas: 2 })).records
  for (let round = 0, revision: string | undefined; round < 10; round++) {
    const rivals = ["one", "two", "three", "four"]
    const outcomes = await Promise.all(rivals.map((name) => run(side.swap("folder", "name", revision, bytes(name)))))
    const winners = rivals.filter((_, at) => outcomes[at] !== undefined)
    const stored = await run(side.read("folder", "name"))
    expect(winners).toEqual([textOf(stored)])
    revision = stored.revision
  }
})

/** Lets a test change what the next read or swap of any bucket gives. */
const spyOnBuckets = (rig: Rig) => {
  rig.defer(() => vi.restoreAllMocks())
  return {
    read: Bucket.prototype.get,
    get: vi.spyOn(Bucket.prototype, "get"),
    swap: vi.spyOn(Bucket.prototype, "swap"),
  }
}

test("a server that is behind does not make a writer think that it was fenced off", async ({ rig }) => {
  const store = await openStore(rig, jetstream, { url: (await serve(rig)).url })
  const { get, swap } = spyOnBuckets(rig)
  await store.claim("key")
  const claim = await store.claim("key")
  get.mockReturnValueOnce(get.mock.results.at(-1).value)
  swap.mockResolvedValueOnce(undefined)
  expect(await claim.put("mine")).toBe("stored")
})

test("a head or a part whose bytes are changed on the way is read again", async ({ rig }) => {
  const store = await openStore(rig, jetstream, { url: (await serve(rig)).url })
  const value = "part".repeat(100_000)
  await (await store.claim("key")).put(value)
  const { read, get } = spyOnBuckets(rig)
  const changed = new Set()
  get.mockImplementation(async function (key) {
    const stored = await read.call(this, key)
    if (!stored.bytes) return stored
    if (!changed.has(key)) stored.bytes[20] ^= 1
    changed.add(key)
    return stored
  })
  expect(textOf(await run(store.records.claim("key"))) === value).toBe(true)
  expect(changed.size).toBeGreaterThan(1)
})

test("the parts of a large value go with it, and a missing part is reported", async ({ rig }) => {
  const { url } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const bucket = await bucketAt(rig, url)
  const claim = await store.claim("key")
  for (const letter of "abc") await claim.put(letter.repeat(600_000))
  const keys = []
  for await (const key of await bucket.keys()) keys.push(key)
  expect(keys.map((key) => key.split(".").at(-1)).sort()).toEqual(["0", "1", "2", keyOf("key"), "witness"].sort())
  await bucket.delete(keys.find((key) => key.endsWith(".1")))
  expect((await run(Effect.flip(store.records.claim("key")))).message).toMatch(/a part of the value is missing/)
})

test("a damaged record is reported with its place, and left as it is", async ({ rig }) => {
  const { url } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const bucket = await bucketAt(rig, url)
  const revision = await bucket.put(keyOf("key"), Buffer.from("something else"))
  const { message } = await run(Effect.flip(store.records.claim("key")))
  expect(message).toContain(`the key ${keyOf("key")} of the bucket tutti-default at ${url}: the record is damaged`)
  expect((await bucket.get(keyOf("key"))).revision).toBe(revision)
})

test("a server that is full refuses the write, and the last good value stays", async ({ rig }) => {
  const { url } = await serve(rig, "max_file_store: 1MB")
  const store = await openStore(rig, jetstream, { url })
  const claim = await store.claim("key")
  await claim.put("good")
  await expect(claim.put("x".repeat(3_000_000))).rejects.toThrow(/could not write the key .* resource/)
  expect((await store.claim("key")).text).toBe("good")
})

test("a server without JetStream says how to turn it on", async ({ rig }) => {
  const { url } = await rig.server()
  await expect(openStore(rig, jetstream, { url })).rejects.toThrow(/JetStream is not on there.*-js/)
})

test("a host that reaches another server at the same URL is refused", async ({ rig }) => {
  const [ours, theirs] = [await serve(rig), await serve(rig, "", undefined, "other")]
  const store = await openStore(rig, jetstream, { url: ours.url })
  await openStore(rig, jetstream, { url: theirs.url })
  const invitation = await run(store.records.invite)
  const misled = store.join({ ...invitation, route: { ...invitation.route, url: theirs.url } })
  expect((await run(Effect.flip(misled))).message).toMatch(/is not the controller's/)
})

test("a private server keeps its data in `dir`, which a second one may not use meanwhile", async ({ rig }) => {
  const settings = { dir: join(rig.directory, "private") }
  const first = await openStore(rig, jetstream, settings)
  await (await first.claim("key")).put("kept")
  await expect(openStore(rig, jetstream, settings)).rejects.toThrow(`process ${process.pid} on`)
  await first.close()
  expect((await (await openStore(rig, jetstream, settings)).claim("key")).text).toBe("kept")
})

test("format 1 is still read", async ({ rig }) => {
  const { url } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const bucket = await bucketAt(rig, url)
  const stored = JSON.parse(readFileSync(join(import.meta.dirname, "fixtures/bucket-1.json"), "utf8"))
  for (const [key, value] of Object.entries<string>(stored)) await bucket.put(key, Buffer.from(value, "base64"))
  expect([(await store.claim("small")).text, (await store.claim("large")).text]).toEqual(["inline", "part".repeat(250)])
})

test("a key with a witness is still read", async ({ rig }) => {
  const { url } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const bucket = await bucketAt(rig, url)
  const stored = JSON.parse(readFileSync(join(import.meta.dirname, "fixtures/bucket-1-witness.json"), "utf8"))
  for (const [key, value] of Object.entries<string>(stored)) await bucket.put(key, Buffer.from(value, "base64"))
  expect((await store.claim("kept")).text).toBe("inline")
  await expect(store.claim("lost")).rejects.toThrow("has held state")
})
