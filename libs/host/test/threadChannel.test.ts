import { MessageChannel } from "node:worker_threads"
import fc from "fast-check"
import { expect, test } from "vitest"
import { Linger } from "../dist/threads/Linger.js"
import { ThreadChannel } from "../dist/threads/ThreadChannel.js"

fc.configureGlobal({ seed: 1 })

/** Two ends, past the number of batches at which the sender has a ring. */
const connected = async () => {
  const { port1, port2 } = new MessageChannel()
  const [sender, reader] = [new ThreadChannel(port1), new ThreadChannel(port2)]
  const [sent, got, posted] = [[], [], []]
  let onLevel = () => {}
  const take = (entry) => got.push(entry) === sent.length && onLevel()
  reader.listen({
    batch: (peer, { frames, buffers }) => take([peer, frames.length, frames[0], frames.at(-1), buffers.length]),
    message: take,
  })
  port2.on("message", (message) => posted.push(message))
  const send = (length, buffers = 0) => {
    const mark = sent.length % 256
    sent.push([sent.length, length, mark, mark, buffers])
    const batch = { frames: new Uint8Array(length).fill(mark), buffers: buffers ? [new ArrayBuffer(8)] : [] }
    sender.send(sent.length - 1, batch)
  }
  const tell = () => sender.tell(sent[sent.push({ at: sent.length }) - 1])
  const level = () => new Promise<void>((resolve) => (got.length === sent.length ? resolve() : (onLevel = resolve)))
  for (let count = 0; count < 64; count++) send(1)
  await level()
  return { reader, send, tell, level, sent, got, posted }
}

test("batches of any size and other messages arrive once and in order, through the ring or beside it", async () => {
  const sizes = fc.integer({ min: 1, max: 17_000 })
  const steps = fc.oneof({ arbitrary: sizes, weight: 8 }, fc.constantFrom("buffer", "tell", "wait", "wait"))
  await fc.assert(
    fc.asyncProperty(fc.array(steps, { size: "medium" }), async (steps) => {
      const { reader, send, tell, level, sent, got } = await connected()
      for (const step of steps) {
        if (step === "wait") await level()
        else if (step === "tell") tell()
        else if (step === "buffer") send(1, 1)
        else send(step)
      }
      await level()
      reader.close()
      expect(got).toEqual(sent)
    }),
  )
})

test("a burst of small batches costs one message, and closing hands over those that are unread", async () => {
  const { reader, send, level, sent, got, posted } = await connected()
  for (let count = 0; count < 100; count++) send(10)
  await level()
  expect(posted.slice(65)).toEqual([null])
  send(10)
  reader.close()
  expect(got).toEqual(sent)
})

test("a reader lingers while records come promptly, and seldom once they do not", () => {
  const linger = new Linger()
  const lingersAt = (gapMillis) => {
    let lingers = 0
    for (let record = 0; record < 10_000; record++) {
      linger.begin(0)
      if (!linger.isOn) continue
      lingers++
      linger.looked(Math.min(gapMillis, 0.1), gapMillis < 0.1)
      expect(linger.isOn).toBe(false)
    }
    return lingers
  }
  expect(lingersAt(0.01)).toBe(10_000)
  expect(lingersAt(5)).toBeLessThan(200)
  expect(lingersAt(0.01)).toBeGreaterThan(9800)
})
