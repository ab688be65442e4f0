/** What side records must do. Each check passes at once where a store has none. */
import assert from "node:assert/strict"
import { randomBytes } from "node:crypto"
import { AWKWARD_SIZES, type Body, run, type StoreNode, textOf } from "./Subject.ts"

/** The record `name` of the folder `folder`, through one node. */
const recordOn = ({ records }: StoreNode, folder = "folder", name = "name") => ({
  read: async () => {
    const record = await run(records.side!.read(folder, name))
    return record && { text: textOf(record.value)!, revision: record.revision }
  },
  swap: (revision: string | undefined, text: string) =>
    run(records.side!.swap(folder, name, revision, Buffer.from(text))),
  remove: (revision?: string) => run(records.side!.remove(folder, name, revision)),
})

const checks: Record<string, Body> = {
  "change only from the revision that they have": async ([controller, worker], restart) => {
    const [mine, theirs] = [recordOn(controller), recordOn(worker)]
    assert.equal(await mine.read(), undefined)
    const first = await mine.swap(undefined, "one")
    assert.deepEqual(await theirs.read(), { text: "one", revision: first })
    assert.equal(await theirs.swap(undefined, "late"), undefined)
    const second = await theirs.swap(first, "two")
    assert.deepEqual([await mine.swap(first, "late"), await mine.remove(first)], [undefined, false])
    assert.deepEqual(await recordOn((await restart())[0]).read(), { text: "two", revision: second })
  },

  "never have a revision again, not even after a removal": async ([controller, worker]) => {
    const [mine, theirs] = [recordOn(controller), recordOn(worker)]
    const earlier: Array<string> = []
    const staleChangesFail = async () => {
      for (const stale of earlier)
        assert.deepEqual([await theirs.swap(stale, "stale"), await theirs.remove(stale)], [undefined, false])
    }
    assert.equal(await mine.remove(), true)
    for (let round = 0; round < 3; round++) {
      const revision = await mine.swap(undefined, "same")
      assert(revision !== undefined, "A record that was removed could not be made again.")
      await staleChangesFail()
      assert.equal(await theirs.remove(round === 1 ? undefined : revision), true)
      earlier.push(revision)
      await staleChangesFail()
      assert.equal(await mine.read(), undefined)
    }
  },

  "are listed by folder, apart from the keys": async ([controller, worker]) => {
    const long = "x".repeat(100)
    const places = [
      ["a", "b-c"],
      ["a", "gone"],
      ["a", "0"],
      ["a-b", "c"],
      [long, long],
    ] as const
    for (const [folder, name] of places) await recordOn(worker, folder, name).swap(undefined, name)
    await recordOn(worker, "a", "gone").remove()
    assert.equal((await worker.claim("a")).text, undefined)
    const list = async (folder: string) => [...(await run(controller.records.side!.list(folder)))].sort()
    assert.deepEqual(await Promise.all(["a", "a-b", long, "none"].map(list)), [["0", "b-c"], ["c"], [long], []])
  },

  "may be empty, or several megabytes": async ([controller, worker]) => {
    let revision: string | undefined
    for (const size of AWKWARD_SIZES) {
      const value = randomBytes(size)
      revision = await run(worker.records.side!.swap("folder", "name", revision, value))
      const found = await run(controller.records.side!.read("folder", "name"))
      assert(found && value.equals(found.value), `A value of ${size} bytes came back changed.`)
      assert.equal(found.revision, revision)
    }
  },

  "lose no change when nodes add to one and take it away at once": async (nodes) => {
    const [added, taken]: [Array<string>, Array<string>] = [[], []]
    const fight = async (node: StoreNode, name: number) => {
      const record = recordOn(node)
      for (let turn = 0; turn < 20; turn++) {
        const { text, revision } = (await record.read()) ?? {}
        const items: Array<string> = JSON.parse(text ?? "[]")
        const item = `${name} ${turn}`
        if (items.length > turn % 3) taken.push(...((await record.remove(revision)) ? items : []))
        else if (await record.swap(revision, JSON.stringify([...items, item]))) added.push(item)
      }
    }
    await Promise.all([...nodes, ...nodes].map(fight))
    const left: Array<string> = JSON.parse((await recordOn(nodes[0]).read())?.text ?? "[]")
    assert(taken.length > 0, "No removal succeeded.")
    assert.deepEqual([...taken, ...left].sort(), added.sort())
  },
}

export const sideChecks: Record<string, Body> = Object.fromEntries(
  Object.entries(checks).map(([name, body]): [string, Body] => [
    `side records, if there are any, ${name}`,
    async (nodes, restart) => nodes[0].records.side && body(nodes, restart),
  ]),
)
