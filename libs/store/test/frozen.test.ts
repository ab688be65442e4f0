/** A writer is frozen before each of its file operations in turn, while its record is removed and made again. */
import { mkdirSync } from "node:fs"
import { join } from "node:path"
import { expect, vi } from "vitest"
import { test } from "../../transport-nats/test/rig.ts"
import { RecordDirectory } from "../src/file/RecordDirectory.ts"

const freezer = vi.hoisted(() => ({ stepsLeft: Infinity, meanwhile: async () => {} }))

vi.mock("node:fs/promises", async (original) => {
  const real = await original<object>()
  const freezing =
    (operation) =>
    async (...args) => {
      if (freezer.stepsLeft-- === 0) await freezer.meanwhile()
      return operation(...args)
    }
  const names = ["open", "readdir", "link", "unlink", "rmdir"]
  return { ...real, ...Object.fromEntries(names.map((name) => [name, freezing(real[name])])) }
})

const entry = (text: string) => ({ owner: "", value: Buffer.from(text) })

test.for([
  ["a write", (directory, number) => directory.publishAfter(number, entry("stale"))],
  ["a removal", (directory, number) => directory.removeAfter(number)],
] as const)("%s that thaws after a removal never harms the new records", async ([, act], { rig }) => {
  mkdirSync(join(rig.directory, "drafts"))
  let hasFrozen = true
  for (let step = 0; hasFrozen; step++)
    for (const [writes, compares] of [0, 1, 2].flatMap((writes) => [
      [writes, true],
      [writes, false],
    ])) {
      const directory = new RecordDirectory(rig.directory, `${step}-${writes}-${compares}`)
      const first = await directory.publishAfter(0, entry("old"))
      let [wasFirst, last] = [false, 0]
      hasFrozen = false
      freezer.stepsLeft = step
      freezer.meanwhile = async () => {
        hasFrozen = true
        const number = await directory.number()
        wasFirst = number !== first
        if (!compares) await directory.remove()
        else if (number > 0) expect(await directory.removeAfter(number)).toBe(true)
        for (let write = 0; write < writes; write++) last = await directory.publishAfter(last, entry("new"))
      }
      const hasSucceeded = Boolean(await act(directory, first))
      freezer.stepsLeft = Infinity
      if (!hasFrozen) break
      expect(hasSucceeded).toBe(wasFirst)
      expect(await directory.number()).toBe(last)
    }
})
