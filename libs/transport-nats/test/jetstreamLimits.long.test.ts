/** The JetStream store on buckets that others made, and on accounts with limits. */
import { join } from "node:path"
import { expect } from "vitest"
import { openStore, run, textOf } from "../../store/test/contract.ts"
import { decode } from "../dist/jetstream/head.js"
import { jetstream } from "../dist/jetstream/store.js"
import { keyOf, makeBucket, STREAM, serve, streamsAt } from "./buckets.ts"
import { eventually, type Rig, test } from "./rig.ts"

const onBucket = async (rig: Rig, config: object) => {
  const { url } = await serve(rig)
  const streams = await makeBucket(rig, url, config)
  return { streams, open: () => openStore(rig, jetstream, { url }) }
}

const serveAccount = async (rig: Rig, limits: string) => {
  const account = `accounts { app { jetstream { ${limits} }, users: [{ user: app, password: secret }] } }`
  return (await rig.server(`jetstream { store_dir: "${join(rig.directory, "data")}" }\n${account}\nno_auth_user: app`))
    .url
}

test("a bucket that denies deletes does not keep what was replaced", async ({ rig }) => {
  const { streams, open } = await onBucket(rig, { deny_delete: true })
  const store = await open()
  const claim = await store.claim("key")
  for (const letter of "abcde") await claim.put(letter.repeat(600_000))
  await eventually(async () => expect((await streams.info(STREAM)).state.messages).toBe(5))
  expect((await store.claim("key")).text === "e".repeat(600_000)).toBe(true)
  expect(store.warnings.filter((warning) => !warning.includes("Upgrade it to 2.10"))).toEqual([])
})

test("a bucket from which nothing can be removed gets one warning", async ({ rig }) => {
  const store = await (await onBucket(rig, { deny_delete: true, deny_purge: true, allow_rollup_hdrs: false })).open()
  const claim = await store.claim("key")
  for (const letter of "abc") expect(await claim.put(letter.repeat(600_000))).toBe("stored")
  expect(store.warnings.filter((warning) => warning.includes("will keep growing"))).toHaveLength(1)
})

test.for([
  ["has a TTL of 60 s", { max_age: 60e9, duplicate_window: 1e9 }],
  ["drops the oldest state", { max_bytes: 1e6, discard: "old" }],
  ["drops the oldest state", { max_msgs: 10, discard: "old" }],
  ["max_msg_size is 100 bytes", { max_msg_size: 100 }],
] as const)("a bucket is refused where it %s", async ([words, config], { rig }) => {
  await expect((await onBucket(rig, config)).open()).rejects.toThrow(words)
})

test("a bucket in memory gets a warning", async ({ rig }) => {
  const { warnings } = await (await onBucket(rig, { storage: "memory" })).open()
  expect(warnings).toEqual([expect.stringMatching(/^The bucket tutti-default at .* is kept in memory/)])
})

test("a small max_msg_size makes for small parts, on every node", async ({ rig }) => {
  const store = await (await onBucket(rig, { max_msg_size: 512 })).open()
  const joined = await run(store.join(await run(store.records.invite)))
  const token = { run: crypto.randomUUID(), grant: 1e9, life: 1e9 }
  for (const value of ["", "small", "large".repeat(2000)]) {
    await run((await run(joined.claim("key", token))).write(Buffer.from(value)))
    expect(textOf(await store.claim("key"))).toBe(value)
  }
})

test("an account that demands a size is told one by `maxBytes`, which a later run may change", async ({ rig }) => {
  const url = await serveAccount(rig, "max_bytes_required: true")
  await expect(openStore(rig, jetstream, { url })).rejects.toThrow("Set the store's `maxBytes`")
  const claim = await (await openStore(rig, jetstream, { url, maxBytes: 100_000 })).claim("key")
  await expect(claim.put("x".repeat(150_000))).rejects.toThrow("Raise the store's `maxBytes`")
  await openStore(rig, jetstream, { url, maxBytes: 1_000_000 })
  expect(await claim.put("x".repeat(150_000))).toBe("stored")
  await expect(openStore(rig, jetstream, { url, maxBytes: 100_000 })).rejects.toThrow("bytes already")
})

/** Writes values of every small size until `refusal` has come many times, and checks that all the others were kept. */
const fillUp = async (rig: Rig, settings: { url: string; maxBytes?: number }, refusal: RegExp) => {
  const store = await openStore(rig, jetstream, settings)
  const [cold, hot] = [await store.claim("cold"), await store.claim("hot")]
  await cold.put("cold")
  const fillers = []
  for (let at = 0; at < 30; at++) fillers.push(await store.claim(`filler ${at}`))
  let refusals = 0
  const refused = (error: Error) => void (expect(error.message).toMatch(refusal), refusals++)
  let latest: string | undefined
  for (const filler of fillers) await filler.put("x".repeat(1500)).catch(refused)
  const sizes = Array.from({ length: 60 }, (_, at) => 2500 - 40 * at)
  for (const size of [...sizes, 50_000])
    await hot.put("y".repeat(size)).then(() => (latest = "y".repeat(size)), refused)
  expect(refusals).toBeGreaterThan(0)
  const streams = await streamsAt(rig, settings.url)
  const valueOf = async (key: string) =>
    decode((await streams.getMessage(STREAM, { last_by_subj: `$KV.tutti-default.${keyOf(key)}` })).data)
  expect([textOf(await valueOf("cold")), textOf(await valueOf("hot"))]).toEqual(["cold", latest])
}

test("a bucket that reaches its size refuses writes, and drops nothing", async ({ rig }) => {
  await fillUp(rig, { url: (await serve(rig)).url, maxBytes: 40_000 }, /the bucket is full/)
})

test("a bucket that is nearly full can be read, and made smaller", async ({ rig }) => {
  const { url } = await serve(rig)
  const keys = Array.from({ length: 20 }, (_, at) => `key ${at}`)
  const roomy = await openStore(rig, jetstream, { url })
  for (const key of keys) await (await roomy.claim(key)).put("x".repeat(5000))
  const { bytes } = (await (await streamsAt(rig, url)).info(STREAM)).state
  const store = await openStore(rig, jetstream, { url, maxBytes: Math.ceil(bytes / 0.91) })
  const claims = await Promise.all(keys.map((key) => store.claim(key)))
  expect(claims.map(({ text }) => text.length)).toEqual(keys.map(() => 5000))
  expect(await claims[0].put("less")).toBe("stored")
})

test("an account that reaches its limit refuses writes, and drops nothing", async ({ rig }) => {
  await fillUp(rig, { url: await serveAccount(rig, "max_file: 40000") }, /account/)
})
