import fc from "fast-check"
import { expect, test } from "vitest"
import { defaultLimits } from "../src/base/Limits.ts"
import { deserialize, serialize } from "../src/codec/codec.ts"
import { Frame } from "../src/codec/format.ts"
import { RpcSession } from "../src/rpc/RpcSession.ts"

fc.configureGlobal({ seed: 1 })

const owner = { limits: defaultLimits, flusher: { fullBatchFrames: Infinity, wrote() {} }, sharesMemory: () => false }

/** A session that answers, with the batches that it has sent and every state that its draft has had. */
const answering = (version) => {
  const [batches, drafts] = [[], []]
  let bytes = []
  const draft = {
    append(source, start, end) {
      bytes.push(...source.subarray(start, end))
      return drafts.push({ frames: Uint8Array.from(bytes), buffers: [] }) > 0
    },
    discard: () => {
      bytes = []
    },
  }
  const deliver = (_, batch) => batches.push(batch)
  return { batches, drafts, session: new RpcSession({ ...owner, deliver, draftFor: () => draft }, 1, version) }
}

const listening = () => {
  const items = []
  const session = new RpcSession(owner, 2, 2)
  session.pending.add(1, { item: (item) => items.push(item) })
  return { items, session }
}

test("each answer is handled once and in order, whenever and however often its drafts come", () => {
  const arrivals = fc.array(fc.option(fc.nat(), { freq: 3 }))
  fc.assert(
    fc.property(fc.array(fc.boolean(), { minLength: 1 }), arrivals, (flushes, arrivals) => {
      const { session, batches, drafts } = answering(2)
      for (const [item, isFlushed] of flushes.entries()) {
        session.answer(Frame.Item, 1, item)
        if (isFlushed) session.flush()
      }
      session.flush()
      const peer = listening()
      for (const draft of arrivals) {
        const batch = draft === null ? batches.shift() : drafts[draft % drafts.length]
        if (batch) peer.session.receive(batch)
      }
      for (const batch of batches) peer.session.receive(batch)
      expect(peer.items).toEqual([...flushes.keys()])
    }),
  )
})

test("a draft that has overtaken a batch is handled as soon as that has come", () => {
  const { session, batches, drafts } = answering(2)
  session.answer(Frame.Item, 1, "sent")
  session.flush()
  session.answer(Frame.Item, 1, "drafted")
  const peer = listening()
  peer.session.receive(drafts.at(-1))
  expect(peer.items).toEqual([])
  peer.session.receive(batches[0])
  expect(peer.items).toEqual(["sent", "drafted"])
})

test("answers with binary data stay in their batch and its draft, unless the data is large", () => {
  const { session, batches, drafts } = answering(2)
  const values = [1, 2].map((fill) => new Uint8Array(5000).fill(fill))
  for (const value of values) session.answer(Frame.Item, 1, serialize(value, "value"))
  expect(batches).toEqual([])
  const peer = listening()
  for (const draft of drafts) peer.session.receive(draft)
  expect(peer.items.map(deserialize).map(String)).toEqual(values.map(String))
  values.push(new Uint8Array(50_000))
  session.answer(Frame.Item, 1, serialize(values[2], "value"))
  peer.session.receive(batches[0])
  expect(peer.items.map(deserialize).map(String)).toEqual(values.map(String))
})

test("a peer of version 1 gets no draft", () => {
  const { session, drafts } = answering(1)
  session.answer(Frame.Item, 1, "held")
  expect(drafts).toEqual([])
})
