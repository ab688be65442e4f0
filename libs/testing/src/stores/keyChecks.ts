/** What the optional operations on keys must do. Each check passes at once where a store lacks its operation. */
import assert from "node:assert/strict"
import { createHash, randomBytes } from "node:crypto"
import { AWKWARD_KEYS, AWKWARD_SIZES, type Body, run, type StoreNode, textOf } from "./Subject.ts"

/** More than a store is likely to list in one batch. */
const MANY_KEYS = 150

const textsOf = async (node: StoreNode) =>
  (await node.list()).map(({ key, digest, value }) => [key ?? digest, textOf(value)]).sort()

export const keyChecks: Record<string, Body> = {
  "`read`, if there is one, sees each acknowledged write, and fences nobody": async (nodes) => {
    const [controller, worker] = nodes
    if (!controller.records.read) return
    assert.equal(await controller.read("key"), undefined)
    const claim = await run(worker.records.claim("key"))
    assert.equal(await controller.read("key"), undefined)
    for (const size of AWKWARD_SIZES) {
      const value = randomBytes(size)
      assert.equal(await run(claim.write(value)), "stored")
      for (const { records } of nodes) {
        const found = await run(records.read!("key"))
        assert(found && value.equals(found), `A value of ${size} bytes was not read.`)
      }
    }
  },

  "`list`, if there is one, gives each key that has a value once, and fences nobody": async (nodes, restart) => {
    const [controller, worker] = nodes
    if (!controller.records.list) return
    assert.deepEqual(await controller.list(), [])
    const keys = [...AWKWARD_KEYS, ...Array.from({ length: MANY_KEYS }, (_, at) => `key ${at}`)]
    const claims = await Promise.all(keys.map((key) => worker.claim(key, undefined, { isLazy: true })))
    await controller.claim("never written")
    if (worker.records.side) await run(worker.records.side.swap("folder", "name", undefined, Buffer.from("no key")))
    const textAt = (at: number, round: number) => (at === 0 ? "" : `${at} ${round}`.padEnd(at === 1 ? 1_500_000 : 0))
    const expected = (round: number) => keys.map((key, at) => [key, textAt(at, round)]).sort()
    for (const round of [0, 1]) {
      const outcomes = await Promise.all(claims.map((claim, at) => claim.write(textAt(at, round))))
      assert(!outcomes.includes("fenced"), "A listing fenced a claim.")
      assert.deepEqual(await textsOf(controller), expected(round))
    }
    assert.deepEqual(await textsOf((await restart())[0]), expected(1))
  },

  "`remove`, if there is one, leaves no value, and a fenced claim removes nothing": async (nodes, restart) => {
    const [controller, worker] = nodes
    const fenced = await worker.claim("key")
    if (!fenced.remove) return
    await fenced.write("kept")
    const claim = await controller.claim("key")
    await fenced.remove()
    assert.deepEqual([claim.text, await claim.write("large".padEnd(1_500_000))], ["kept", "stored"])
    await claim.remove!()
    assert.equal(await claim.write("after its removal"), "fenced")
    const unwritten = await worker.claim("other", undefined, { isLazy: true })
    await unwritten.remove!()
    assert.equal(await unwritten.write("after its removal"), "fenced")
    const [next] = await restart()
    if (next.records.read) assert.equal(await next.read("key"), undefined)
    if (next.records.list) assert.deepEqual(await next.list(), [])
    assert.equal((await next.claim("key")).text, undefined)
  },

  "after a removal, no earlier claim touches the key's next record": async (nodes) => {
    const earlier: Array<Awaited<ReturnType<StoreNode["claim"]>>> = []
    for (let round = 0; round < 6; round++) {
      const [first, second] = round % 3 === 0 ? nodes : [nodes[round % 2]!, nodes[round % 2]!]
      const maker = await first.claim("key", undefined, { isLazy: round % 2 === 0 })
      if (!maker.remove) return
      assert.deepEqual(
        [maker.text, await maker.write("first"), await maker.write("second")],
        [undefined, "stored", "stored"],
      )
      for (const claim of earlier) {
        assert.equal(await claim.write("stale"), "fenced")
        await claim.remove!()
      }
      const remover = await second.claim("key")
      assert.equal(remover.text, "second")
      await remover.remove!()
      earlier.push(maker, remover)
    }
  },

  "`restore`, if there is one, stores a value that the key's first claim finds": async ([controller, worker]) => {
    if (!controller.records.restore) return
    const key = "key \ud800"
    const digest = createHash("sha256").update(key, "utf16le").digest("hex")
    await run(controller.records.restore(digest, Buffer.from("restored")))
    if (worker.records.list) assert.deepEqual(await textsOf(worker), [[digest, "restored"]])
    const claim = await worker.claim(key, undefined, { isLazy: true })
    assert.equal(claim.text, "restored")
    if (worker.records.list) assert.deepEqual(await textsOf(controller), [[key, "restored"]])
    await run(controller.records.restore(digest, Buffer.from("again")))
    assert.deepEqual([await claim.write("late"), (await worker.claim(key)).text], ["fenced", "again"])
  },
}
