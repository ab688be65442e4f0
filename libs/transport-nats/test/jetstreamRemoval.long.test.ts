/** What the JetStream store leaves in its bucket when keys are only read, listed or removed. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { expect } from "vitest"
import { bytes, openStore, run, textOf } from "../../store/test/contract.ts"
import { Bucket } from "../dist/jetstream/Bucket.js"
import { jetstream } from "../dist/jetstream/store.js"
import { sweepMarkers } from "../dist/jetstream/sweep.js"
import { bucketAt, keyOf, makeBucket, STREAM, serve, streamsAt } from "./buckets.ts"
import { type Rig, test } from "./rig.ts"

const LONG_KEY = "long ".repeat(300)

const listed = async ({ records }) => {
  const all = {}
  const take = (batch) => Effect.sync(() => batch.forEach((it) => (all[it.key ?? it.digest] = textOf(it))))
  await run(records.list(take))
  return all
}

const prepare = async (rig: Rig, fixture?: string) => {
  const server = await serve(rig)
  const store = await openStore(rig, jetstream, { url: server.url })
  const [bucket, streams] = [await bucketAt(rig, server.url), await streamsAt(rig, server.url)]
  const stored = fixture ? JSON.parse(readFileSync(join(import.meta.dirname, "fixtures", fixture), "utf8")) : {}
  for (const [key, value] of Object.entries<string>(stored)) await bucket.put(key, Buffer.from(value, "base64"))
  const subjects = async () => (await streams.info(STREAM, { subjects_filter: ">" })).state.subjects ?? {}
  return { ...server, store, bucket, subjects }
}

test("a key that was only read leaves nothing, and one that was removed leaves one marker", async ({ rig }) => {
  const { store, subjects } = await prepare(rig)
  const claim = await store.claim(LONG_KEY, undefined, { isLazy: true })
  await run(store.records.read("unknown"))
  expect(await subjects()).toEqual({})
  await claim.put("large".repeat(100_000))
  await run(claim.remove())
  expect(await subjects()).toEqual({ [`$KV.tutti-default.${keyOf(LONG_KEY)}`]: 1 })
})

test("a removal does not pass for a loss on the node that wrote the key last", async ({ rig }) => {
  const { store, url } = await prepare(rig)
  await (await store.claim("key")).put("value")
  await run((await (await openStore(rig, jetstream, { url })).claim("key")).remove())
  expect([(await store.claim("other")).text, (await store.claim("key")).text]).toEqual([undefined, undefined])
})

test("a removed side record stays removed through a kill, and its marker is swept when it is old", async ({ rig }) => {
  const { store, url, port, child, subjects } = await prepare(rig)
  const { side } = store.records
  const revision = await run(side.swap("pages", "one", undefined, bytes("large".repeat(100_000))))
  await run(side.remove("pages", "one"))
  const route = { url, secret: "", cluster: "default" }
  const bucket = await Bucket.open({ route, name: "tutti-default", isBroker: false }, expect.fail)
  rig.defer(() => bucket.close())
  await sweepMarkers(bucket)
  expect(Object.keys(await subjects())).toHaveLength(2)
  await sweepMarkers(bucket, Infinity)
  expect(await subjects()).toEqual({})
  expect(await run(side.swap("pages", "one", revision, bytes("stale")))).toBeUndefined()
  expect(await run(side.swap("pages", "one", undefined, bytes("anew")))).toBeDefined()
  await run(side.remove("pages", "one"))
  await child.kill()
  await serve(rig, "", port)
  expect([await run(side.read("pages", "one")), await run(side.list("pages"))]).toEqual([undefined, []])
})

test("a record of the first release is listed by its digest until it is claimed", async ({ rig }) => {
  const { store } = await prepare(rig, "bucket-1.json")
  const large = "part".repeat(250)
  expect(await listed(store)).toEqual({ [keyOf("small")]: "inline", [keyOf("large")]: large })
  await store.claim("large")
  expect(await listed(store)).toEqual({ [keyOf("small")]: "inline", large })
})

test("a key that the server has lost fails a read and a listing", async ({ rig }) => {
  const { store } = await prepare(rig, "bucket-1-witness.json")
  await expect(run(store.records.read("lost"))).rejects.toThrow("has held state")
  await expect(listed(store)).rejects.toThrow(`the key ${keyOf("lost")} of the bucket`)
})

test("a head that has no room for its key still gains it", async ({ rig }) => {
  const { url } = await serve(rig)
  await makeBucket(rig, url, { max_msg_size: 1024 })
  const store = await openStore(rig, jetstream, { url })
  const [key, value] = ["k".repeat(900), "v".repeat(380)]
  await run(store.records.restore(keyOf(key), bytes(value)))
  await store.claim(key)
  expect(await listed(store)).toEqual({ [key]: value })
})

test("keys in clear, markers and side records are still read", async ({ rig }) => {
  const { store } = await prepare(rig, "bucket-1-keys.json")
  const { side } = store.records
  expect(await listed(store)).toEqual({ short: "one", [LONG_KEY]: "two" })
  expect([await run(side.list("folder")), textOf(await run(side.read("folder", "kept")))]).toEqual([["kept"], "three"])
})
