/** The adapter beside a guest that breaks the protocol. The fuzz test of its framing is in libs/core. */
import { Effect } from "effect"
import { expect, test } from "vitest"
import { InvalidValue } from "../../core/dist/base/Errors.js"
import { deserialize } from "../../core/dist/codec/codec.js"
import { Malformed } from "../../core/dist/codec/Decoder.js"
import { GuestSession } from "../../core/dist/foreign/GuestSession.js"
import { GuestWork } from "../../core/dist/foreign/GuestWork.js"
import { Handle, Kind, writeMessage } from "../../core/dist/foreign.js"
import { bytesLike, fuzz, orRefusal, valuesLike } from "../../core/test/fuzzing.js"

const bytesOf = (message) => Buffer.concat(writeMessage(message, ({ token }) => token))

const greeted = () => {
  const session = new GuestSession(
    { write() {}, hello() {}, serve: () => () => {}, maxMessageBytes: 2 ** 20 },
    () => "ref",
  )
  session.receive(bytesOf({ kind: Kind.Hello, id: 0 }))
  return session
}

test("an item beyond a stream's credit is a breach", () => {
  const session = greeted()
  const items = []
  const call = session.call(
    "stream",
    "f",
    null,
    { item: (it) => items.push(deserialize(it)), reply() {}, fail() {} },
    1,
  )
  const send = (value) => session.receive(bytesOf({ kind: Kind.Item, id: 1, value }))
  call.credit(2)
  for (const item of [1, 2, 3]) send(item)
  expect(() => send(4)).toThrow("no item without credit")
  expect(items).toEqual([1, 2, 3])
})

test("a reply with handles and buffers is heard or refused, however it is damaged", () => {
  const lent = Object.assign(new Handle(), { token: ["ref", 1] })
  const hear = (bytes) => {
    const session = greeted()
    let heard: unknown
    const reply = (value) => {
      heard = orRefusal(InvalidValue, () => deserialize(value))
    }
    session.call("run", "f", lent, { reply, fail() {} })
    orRefusal(Malformed, () => session.receive(bytes))
    return heard
  }
  const sample = bytesOf({ kind: Kind.Reply, id: 1, value: [lent, new Float64Array(512)] })
  expect(hear(sample)[0]).toBe(lent)
  const buffer = sample.subarray(-4096)
  return fuzz(500, bytesLike([sample.subarray(0, -4096)]), (bytes) => hear(Buffer.concat([bytes, buffer])))
})

test("any reply to a map is results, failures and a time, or InvalidValue", () => {
  const work = new GuestWork({ id: 2 }, undefined, "f", {})
  const read = (reply) => Effect.runSync(Effect.orElseSucceed(work.ran(reply, 3), () => undefined))
  for (const millis of ["1", 1n, null, Infinity]) expect(read([[1], [], millis])).toBeUndefined()
  return fuzz(500, valuesLike([[[1, null], [[1, new Error("no")]], 0.5]]), (reply) => {
    const ran = read(reply)
    if (!ran) return
    expect(ran.millis).toBeGreaterThanOrEqual(0)
    for (const [offset, error] of ran.failures)
      expect([offset in ran.results, error]).toEqual([true, expect.any(Error)])
  })
})
