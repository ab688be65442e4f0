import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { StoreFailed } from "tutti/plugin"
import { file } from "tutti/store"
import { expect } from "vitest"
import { eventually, type Rig, test } from "../../transport-nats/test/rig.ts"
import { bytes, lastStored, openStore, run, storeContract, textOf, writerOf } from "./contract.ts"

const open = (rig: Rig) => openStore(rig, file, { dir: rig.directory })

const writerIn = (rig: Rig) => writerOf("file", { dir: rig.directory })

const filesUnder = (directory: string): Array<string> =>
  readdirSync(directory, { recursive: true, encoding: "utf8" })
    .map((name) => join(directory, name))
    .filter((path) => statSync(path).isFile())

const flip = (path: string, at: number): void => {
  const bytes = readFileSync(path)
  bytes[at < 0 ? bytes.length + at : at] ^= 1
  writeFileSync(path, bytes)
}

const killedWriter = async (rig: Rig) => {
  const writer = rig.run(writerIn(rig))
  await writer.says(/^20 stored/m)
  await writer.kill()
  return { acknowledged: lastStored(writer), journal: filesUnder(join(rig.directory, "journals"))[0] }
}

storeContract("file", file, async (rig) => ({ dir: rig.directory }))

test("a kill loses no acknowledged write, and a torn tail is dropped", async ({ rig }) => {
  const { acknowledged, journal } = await killedWriter(rig)
  appendFileSync(journal, readFileSync(journal).subarray("tutti journal 1\n".length).subarray(0, 30))
  expect([acknowledged, acknowledged + 1]).toContain(Number((await (await open(rig)).claim("key")).text))
})

test("a damaged journal is reported with its place, and nothing is written over it", async ({ rig }) => {
  const { acknowledged, journal } = await killedWriter(rig)
  const sealed = journal.replace(/live$/, "sealed")
  flip(journal, 17)
  const store = await open(rig)
  const error = await run(Effect.flip(store.records.claim("key")))
  expect(error).toBeInstanceOf(StoreFailed)
  expect(error.message).toContain(`${sealed} is damaged at byte 16`)
  flip(sealed, 17)
  expect(Number((await store.claim("key")).text)).toBeGreaterThanOrEqual(acknowledged)
})

test.for([
  ["is damaged between", (path: string) => flip(path, -1)],
  ["is cut short", (path: string) => truncateSync(path, statSync(path).size - 1)],
  ["is cut short", (path: string) => truncateSync(path, 0)],
  ["has format 7", (path: string) => writeFileSync(path, "tutti record 7\nwhatever")],
] as const)("a record that %s is reported with its place, and left as it is", async ([words, harm], { rig }) => {
  const first = await open(rig)
  await (await first.claim("key")).put("good")
  await first.close()
  const [record] = filesUnder(join(rig.directory, "keys"))
  harm(record)
  const harmed = readFileSync(record)
  const second = await open(rig)
  expect((await run(Effect.flip(second.records.claim("key")))).message).toContain(`${record} ${words}`)
  expect(filesUnder(join(rig.directory, "keys")).map((path) => readFileSync(path))).toEqual([harmed])
  expect(await (await second.claim("other")).put("fine")).toBe("stored")
})

test("a write that finds no room fails with the place, and the last good value stays", async ({ rig }) => {
  const writer = rig.run(["sh", "-c", 'ulimit -f 64 && exec "$@"', "sh", ...writerIn(rig), "5000"])
  await writer.exited
  expect(writer.output).toContain(`StoreFailed Tutti could not write ${rig.directory}/keys/`)
  expect(writer.output).toMatch(/EFBIG.*Make room/)
  expect(Number((await (await open(rig)).claim("key")).text)).toBe(lastStored(writer))
})

test("a full journal is moved into the records, so the directory does not grow", async ({ rig }) => {
  const claim = await (await open(rig)).claim("key")
  for (let write = 0; write < 20; write++) await claim.put(String(write).padEnd(2 ** 20))
  await eventually(() => expect(filesUnder(rig.directory)).toHaveLength(2))
  expect(filesUnder(rig.directory).reduce((sum, path) => sum + statSync(path).size, 0)).toBeLessThan(6 * 2 ** 20)
  expect(Number((await (await open(rig)).claim("key")).text)).toBe(19)
})

test("a key that was given up by removing its directory does not come back from an old journal", async ({ rig }) => {
  const [first, second] = [await open(rig), await open(rig)]
  await (await first.claim("key")).put("old")
  rmSync(join(rig.directory, "keys"), { recursive: true })
  await second.claim("key")
  await first.close()
  expect((await second.claim("key")).value).toBeUndefined()
})

test("keys that were only read, and what was removed, leave nothing on the disk", async ({ rig }) => {
  const { claim, records } = await open(rig)
  await claim("unknown", undefined, { isLazy: true })
  await run(records.read("unknown"))
  await run(records.side.read("folder", "unknown"))
  expect(readdirSync(rig.directory, { recursive: true }).sort()).toEqual(["drafts", "invitations", "journals", "keys"])
  const removed = await claim("key")
  await removed.put("value")
  await run(removed.remove())
  await run(records.side.swap("folder", "name", undefined, bytes("value")))
  await run(records.side.remove("folder", "name"))
  const left = ["keys", "side", "drafts"].map((name) => readdirSync(join(rig.directory, name), { recursive: true }))
  expect(left).toEqual([[expect.stringMatching(/^..$/)], ["folder"], []])
})

test("reading and listing leave another node's journal live", async ({ rig }) => {
  const [writer, reader] = [await open(rig), await open(rig)]
  await (await writer.claim("key")).put("in the journal")
  expect(String(await run(reader.records.read("key")))).toBe("in the journal")
  await run(reader.records.list(() => Effect.void))
  expect(readdirSync(join(rig.directory, "journals"))).toEqual([expect.stringMatching(/\.live$/)])
})

test("the drafts of a dead writer stand in nobody's way, and are swept", async ({ rig }) => {
  const [left, abandoned] = [join(rig.directory, "side/folder/name"), join(rig.directory, "drafts/old")]
  for (const path of [left, abandoned]) mkdirSync(path, { recursive: true })
  writeFileSync(join(left, "7.abc.draft"), "")
  utimesSync(abandoned, 0, 0)
  const { records, close } = await open(rig)
  expect(await run(records.side.read("folder", "name"))).toBeUndefined()
  const revision = await run(records.side.swap("folder", "name", undefined, bytes("value")))
  await close()
  expect([readdirSync(left), existsSync(abandoned)]).toEqual([[revision], false])
})

test("a side record's name cannot lead out of its folder", async ({ rig }) => {
  const { side } = (await open(rig)).records
  await expect(run(side.swap("folder", "../x", undefined, bytes("")))).rejects.toThrow('"../x" is not 1 to 100')
})

test("a host that has only a copy of the directory is refused", async ({ rig }) => {
  const [original, copy] = [join(rig.directory, "original"), join(rig.directory, "copy")]
  const store = await openStore(rig, file, { dir: original })
  cpSync(original, copy, { recursive: true })
  const invitation = JSON.parse(JSON.stringify(await run(store.records.invite)).replaceAll(original, copy))
  expect((await run(Effect.flip(store.join(invitation)))).message).toMatch(/does not share .*copy.*"jetstream"/)
})

test("a directory that cannot be made is named", async ({ rig }) => {
  const dir = join(rig.file("a file"), "state")
  await expect(openStore(rig, file, { dir })).rejects.toThrow(`could not open the store in ${dir}`)
})

test("format 1 is still read: a record, and the journal of a program that was killed", async ({ rig }) => {
  cpSync(join(import.meta.dirname, "fixtures/store-1"), rig.directory, { recursive: true })
  const store = await open(rig)
  const listed = []
  await run(store.records.list((batch) => Effect.sync(() => listed.push(...batch.map((it) => [it.key, textOf(it)])))))
  expect(Object.fromEntries(listed)).toEqual({ closed: "in a record", killed: "in a journal" })
  expect([(await store.claim("closed")).text, (await store.claim("killed")).text]).toEqual([
    "in a record",
    "in a journal",
  ])
})
