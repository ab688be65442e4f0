/** The JetStream store loses nothing to a kill, and says so when a server has lost something. */
import { cpSync, readdirSync, renameSync, rmSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { expect } from "vitest"
import { lastStored, openStore, writerOf } from "../../store/test/contract.ts"
import { jetstream } from "../dist/jetstream/store.js"
import { blocksIn, bucketAt, keyOf, makeBucket, STREAM, serve, streamsAt } from "./buckets.ts"
import { eventually, isRunning, type Rig, test } from "./rig.ts"
import { serverProcess } from "./serverProcess.ts"

test.for(["a new bucket", "a bucket of the first release"])(
  "%s loses nothing to a server that is killed as it begins its tenth file",
  async (which, { rig }) => {
    const { url, port, child } = await serve(rig)
    if (which !== "a new bucket") await makeBucket(rig, url)
    const store = await openStore(rig, jetstream, { url })
    const keys = ["a", "b", "c"]
    const [large, ...small] = await Promise.all(["large", ...keys].map((key) => store.claim(key)))
    const names = () => readdirSync(blocksIn(join(rig.directory, "data")))
    let round = 0
    while (!names().some((name) => /^\d\d\.blk$/.test(name))) {
      // A key that is left alone keeps the server from removing the ninth file.
      await store.claim(`idle ${++round}`)
      await Promise.all(small.map((claim) => claim.put("earlier")))
      await large.put(String(round).padEnd(1_500_000))
    }
    await Promise.all(small.map((claim) => claim.put("latest")))
    await child.kill()
    await store.close()

    await serve(rig, "", port)
    const next = await openStore(rig, jetstream, { url })
    for (const key of keys) expect((await next.claim(key)).text).toBe("latest")
    expect(Number((await next.claim("large")).text)).toBe(round)
    // The idle keys, four heads, their witnesses and six parts. Whatever the server has brought back is swept away.
    const streams = await streamsAt(rig, url)
    await eventually(async () => expect((await streams.info(STREAM)).state.messages).toBe(round + 14))
    expect([...store.warnings, ...next.warnings]).toEqual([])
  },
)

test("the parts that a dead writer left are swept away, and those of a write under way are not", async ({ rig }) => {
  const { url } = await serve(rig)
  const claim = await (await openStore(rig, jetstream, { url })).claim("key")
  const bucket = await bucketAt(rig, url)
  const [left, underWay] = ["a", "b"].map((letter) => `${keyOf("key")}.${letter.repeat(24)}.0`)
  await bucket.put("of.another.program", "kept")
  await bucket.put(left, "part")
  await claim.put("large".repeat(100_000))
  await bucket.put(underWay, "part")
  const next = await openStore(rig, jetstream, { url })
  await eventually(async () => expect(await bucket.get(left)).toBeNull())
  expect((await next.claim("key")).text).toHaveLength(500_000)
  expect([(await bucket.get(underWay))?.string(), (await bucket.get("of.another.program"))?.string()]).toEqual([
    "part",
    "kept",
  ])
})

/** A store whose server has been put back to a backup, which has "old" under "stale" and nothing under "missing". */
const putBack = async (rig: Rig) => {
  const [data, backup] = [join(rig.directory, "data"), join(rig.directory, "backup")]
  const { url, port, child } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const stale = await store.claim("stale")
  await stale.put("old")
  await child.kill()
  cpSync(data, backup, { recursive: true })
  const second = await serve(rig, "", port)
  await stale.put("new")
  await (await store.claim("missing")).put("new")
  await second.child.kill()
  rmSync(data, { recursive: true })
  renameSync(backup, data)
  await serve(rig, "", port)
  return { url, store, stale }
}

test("a bucket that has gone backwards refuses claims, and writes on what it has lost", async ({ rig }) => {
  const { store, stale } = await putBack(rig)
  await expect(store.claim("missing")).rejects.toThrow(/gone backwards.*had reached revision/)
  await expect(store.claim("stale")).rejects.toThrow("gone backwards")
  await expect(stale.put("newer")).rejects.toThrow("gone backwards")
})

test("an idle node tells later programs that the bucket has gone backwards, until that is accepted", async ({
  rig,
}) => {
  const { url, store } = await putBack(rig)
  const bucket = await bucketAt(rig, url)
  await eventually(async () => expect(await bucket.get("gone-backwards")).not.toBeNull())
  const later = await openStore(rig, jetstream, { url })
  await expect(later.claim("missing")).rejects.toThrow("nats kv del tutti-default gone-backwards")
  await bucket.delete("gone-backwards")
  expect([(await later.claim("stale")).text, (await store.claim("missing")).text]).toEqual(["old", undefined])
})

test("a bucket that is made anew under a program does not pass for one with no state", async ({ rig }) => {
  const { url } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  await (await store.claim("key")).put("kept")
  await (await streamsAt(rig, url)).delete(STREAM)
  await makeBucket(rig, url)
  await expect(store.claim("key")).rejects.toThrow("gone backwards")
})

test("a key that the server lost between runs is reported, until it is purged", async ({ rig }) => {
  const { url } = await serve(rig)
  await (await (await openStore(rig, jetstream, { url })).claim("key")).put("kept")
  await (await streamsAt(rig, url)).purge(STREAM, { filter: `$KV.tutti-default.${keyOf("key")}` })
  const next = await openStore(rig, jetstream, { url })
  await expect(next.claim("key")).rejects.toThrow(/has held state, which the server has lost.*purge the key/)
  await (await bucketAt(rig, url)).purge(keyOf("key"))
  const claim = await next.claim("key")
  expect([claim.text, await claim.put("anew")]).toEqual([undefined, "stored"])
})

test("a private server whose data has gone backwards between runs is refused, until that is accepted", async ({
  rig,
}) => {
  const dir = join(rig.directory, "private")
  const [data, backup] = [join(dir, "jetstream"), join(rig.directory, "backup")]
  const write = async (text: string) => {
    const store = await openStore(rig, jetstream, { dir })
    const claim = await store.claim("key")
    await claim.put(text)
    await store.close()
    return claim.text
  }
  await write("old")
  cpSync(data, backup, { recursive: true })
  await write("new")
  rmSync(data, { recursive: true })
  renameSync(backup, data)
  const refused = async () => {
    const scoped = Effect.scoped(jetstream.open({ dir }, { warn() {} }))
    await expect(Effect.runPromise(scoped)).rejects.toThrow(`remove ${dir}/progress.json to go on`)
  }
  await refused()
  await refused()
  rmSync(join(dir, "progress.json"))
  expect(await write("newer")).toBe("old")
})

test("format 1 of a private server's progress is still read", async ({ rig }) => {
  cpSync(join(import.meta.dirname, "fixtures/progress-1.json"), join(rig.directory, "progress.json"))
  await expect(openStore(rig, jetstream, { dir: rig.directory })).rejects.toThrow(
    "had reached write 7, and now is missing",
  )
})

test("a private server ends with a program that is killed, and keeps what it acknowledged", async ({ rig }) => {
  const dir = join(rig.directory, "private")
  const writer = rig.run(writerOf("jetstream", { dir }))
  await writer.says(/^20 stored/m)
  const { pid } = serverProcess(writer.process.pid)
  await writer.kill()
  await eventually(() => expect(isRunning(pid)).toBe(false))
  const found = Number((await (await openStore(rig, jetstream, { dir })).claim("key")).text)
  expect([0, 1]).toContain(found - lastStored(writer))
})
