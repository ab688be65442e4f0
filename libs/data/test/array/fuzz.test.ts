import { createHash } from "node:crypto"
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import fc from "fast-check"
import { DArray, Partitions } from "tutti/data"
import { expect, test } from "vitest"
import { byteDamage, fuzz, valueDamage } from "../../../core/test/fuzzing.js"
import { newDirectory, run } from "./ground.ts"

const MANIFEST = "tutti-save.json"

test.for([
  { name: "array-v1", kind: DArray },
  { name: "partitions-v1", kind: Partitions },
])("a damaged copy of $name gives its data, or StoreFailed", async ({ name, kind }) => {
  const directory = newDirectory()
  cpSync(join(import.meta.dirname, "fixtures", name), directory, { recursive: true })
  const files = readdirSync(directory).sort()
  const load = async () => {
    let data
    await run(function* () {
      data = yield* Effect.catchTag(
        Effect.flatMap(kind.load(directory), kind.gather),
        "StoreFailed",
        () => Effect.undefined,
      )
    })
    return data
  }
  const loadWith = async (file, damage) => {
    const bytes = readFileSync(join(directory, file))
    writeFileSync(join(directory, file), damage(bytes))
    return load().finally(() => writeFileSync(join(directory, file), bytes))
  }
  const sound = await load()
  expect(sound).toBeDefined()

  await fuzz(40, fc.tuple(fc.constantFrom(...files), byteDamage), async ([file, damage]) =>
    expect((await loadWith(file, damage)) ?? sound).toEqual(sound),
  )

  // Wrong contents under a right checksum, as another program might write them.
  await fuzz(80, valueDamage, (damage) =>
    loadWith(MANIFEST, (bytes) => {
      const save = damage(JSON.parse(bytes).save) ?? null
      const checksum = createHash("sha256").update(JSON.stringify(save)).digest("hex")
      return JSON.stringify({ version: 1, checksum, save })
    }),
  )
})
