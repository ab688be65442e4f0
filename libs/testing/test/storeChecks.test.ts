import { Effect } from "effect"
import { Setting } from "tutti/plugin"
import { storeChecks } from "tutti/testing"
import { describe, expect, test } from "vitest"
import { memory } from "../../core/dist/state/memory.js"

/** A store as the first release asked for it, with only `claim` and `write`. */
const plainStore = (fences: boolean) => ({
  settings: Setting.object({}),
  open: () =>
    Effect.sync(() => {
      const records = new Map()
      const claim = (key: string) => {
        const record = { value: records.get(key)?.value }
        records.set(key, record)
        const write = (value: Uint8Array) => {
          if (fences && records.get(key) !== record) return "fenced"
          records.get(key).value = value
          return "stored"
        }
        return { value: record.value, place: "a map", write: (value) => Effect.sync(() => write(value)) }
      }
      return { claim: (key: string) => Effect.sync(() => claim(key)) }
    }),
})

const checksOf = (store, isDurable = false) => storeChecks({ store, settings: () => ({}), isDurable })

const failuresOf = async (checks) =>
  (
    await Promise.all(
      checks.map(({ name, run }) =>
        run().then(
          () => [],
          () => [name],
        ),
      ),
    )
  ).flat()

describe.for([
  ["the memory store", memory],
  ["a store with only claim and write", plainStore(true)],
])("%s", ([, store]) => {
  for (const { name, run } of checksOf(store)) test(name, run)
})

test("the checks catch a store that does not fence, and one that forgets", async () => {
  expect(await failuresOf(checksOf(plainStore(false)))).toContainEqual(expect.stringContaining("a claim fences"))
  expect(await failuresOf(checksOf(plainStore(true), true))).toEqual([expect.stringContaining("a value lasts")])
})
