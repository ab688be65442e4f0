/** Each file of the fixtures is damaged in turn: as a disk would, or behind sound checksums as a wrong writer would. */
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import fc from "fast-check"
import { StoreFailed } from "tutti/plugin"
import { file, openCheckpoint } from "tutti/store"
import { expect } from "vitest"
import { byteDamage, fuzz } from "../../core/test/fuzzing.js"
import { Rig, test } from "../../transport-nats/test/rig.ts"
import { frame, readFrames, signature } from "../dist/frames.js"
import { openStore } from "./contract.ts"

const filesUnder = (directory: string): Array<string> =>
  readdirSync(directory, { recursive: true, encoding: "utf8" })
    .map((name) => join(directory, name))
    .filter((path) => statSync(path).isFile())
    .sort()

const harm = fc.record({ which: fc.noBias(fc.nat()), isSealed: fc.boolean(), damage: byteDamage })

const spoil = (path: string, { which, isSealed, damage }): void => {
  const bytes = readFileSync(path)
  const kind = bytes.toString("latin1").split(" ")[1]
  const bodies = [...readFrames(path, kind, bytes)]
  const at = (which >> 4) % bodies.length
  const resealed = () => [
    signature(kind),
    ...bodies.flatMap((body, index) => frame(index === at ? damage(body) : body)),
  ]
  writeFileSync(path, isSealed ? Buffer.concat(resealed()) : damage(bytes))
}

const refused = (error: unknown) => void expect(error).toBeInstanceOf(StoreFailed)

test("a damaged record or journal gives a value that was stored, or StoreFailed", () =>
  fuzz(40, harm, async (how) => {
    const rig = new Rig()
    try {
      cpSync(join(import.meta.dirname, "fixtures/store-1"), rig.directory, { recursive: true })
      const files = filesUnder(rig.directory)
      spoil(files[how.which % files.length], how)
      const store = await openStore(rig, file, { dir: rig.directory })
      const texts = await Promise.all(
        ["closed", "killed"].map((key) => store.claim(key).then((it) => it.text, refused)),
      )
      if (!how.isSealed) expect([undefined, "in a record"]).toContain(texts[0])
    } finally {
      await rig.close()
    }
  }))

test("a damaged checkpoint gives its first records unchanged, or StoreFailed", async ({ rig }) => {
  const records = [0, 1, 2].map((start) => ({
    start,
    count: 1,
    digest: "abc",
    results: Buffer.from(`result ${start}`),
  }))
  const use = (act) =>
    Effect.runPromise(Effect.scoped(Effect.map(openCheckpoint(rig.directory, { name: "a", identity: "1" }), act)))
  await use((files) => records.forEach((record) => files.append(record, () => {})))
  const [path] = filesUnder(rig.directory)
  const sound = readFileSync(path)
  expect(await use((files) => files.records)).toEqual(records)
  await fuzz(200, harm, async (how) => {
    writeFileSync(path, sound)
    spoil(path, how)
    const read = await use((files) => files.records).catch(refused)
    if (read && !how.isSealed) expect(read).toEqual(records.slice(0, read.length))
  })
})
