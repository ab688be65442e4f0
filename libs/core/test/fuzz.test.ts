import { execFile } from "node:child_process"
import { join } from "node:path"
import { promisify } from "node:util"
import fc from "fast-check"
import { expect, test } from "vitest"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import { InvalidValue } from "../dist/base/Errors.js"
import { deserialize, fromBytes, toBytes } from "../dist/codec/codec.js"
import { Malformed } from "../dist/codec/Decoder.js"
import { Frame } from "../dist/codec/format.js"
import { GuestSession } from "../dist/foreign/GuestSession.js"
import { readGreeting } from "../dist/foreign/greeting.js"
import { Kind, writeMessage } from "../dist/foreign/messages.js"
import { RpcSession } from "../dist/rpc/RpcSession.js"
import { fromRecord, splitParts, toRecord } from "../dist/state/record.js"
import { bytesLike, fuzz, orRefusal, TIMES, valueDamage } from "./fuzzing.js"

const VALUES = [
  { list: [1, -200, 0.5, 2 ** 40, "text", null, undefined], nested: { deeper: [[true]] } },
  new Map<unknown, unknown>([[-7n, new Set([new Date(0), /a+/g, "\ud800"])]]),
  [Float64Array.of(1, 2), new ArrayBuffer(3), Object.assign(Object.create(null), { a: 1 })],
  Array.from({ length: 40 }, (_, n) => n ** 7),
  Object.assign(new RangeError("wrong", { cause: new InvalidValue({ message: "why" }) }), { stack: "" }),
]

test("any bytes are a value that can be written again, or InvalidValue", () =>
  fuzz(2000, bytesLike(VALUES.map((value) => toBytes([value]))), (bytes) => {
    const value = orRefusal(InvalidValue, () => fromBytes(bytes))
    if (bytes.length < 1000) expect(toBytes(value).length).toBeLessThan(20 * bytes.length + 20)
  }))

test("any bytes are an actor's state, or an error that says what is wrong with the record", () => {
  const form = { actor: "a", schema: undefined, version: 2, migrate: undefined }
  return fuzz(500, bytesLike(VALUES.map((value) => toRecord(value, form))), (bytes) => {
    try {
      const { state } = splitParts(bytes)
      if (state) fromRecord(state, form)
    } catch (error) {
      expect(error.message).toMatch(
        /^(The record is (cut short|damaged)|It has (format|version)|A value could not be decoded)/,
      )
    }
  })
})

test("whatever a worker in another language writes is heard, or refused as a breach of the protocol", () => {
  const hello = { versions: [1], language: "python", tasks: { f: { serves: ["map"], place: "f.py:1" } }, actors: {} }
  const messages = [
    { kind: Kind.Hello, id: 0, value: hello },
    { kind: Kind.Call, id: 1, call: ["take", 1, 1], value: [new Uint8Array(4096)] },
    { kind: Kind.Item, id: 1, value: VALUES[0] },
    { kind: Kind.Free, id: 1 },
    { kind: Kind.Release, id: 0, value: [1] },
    { kind: Kind.Cancel, id: 1 },
    { kind: Kind.Reply, id: 1, value: 7 },
    { kind: Kind.Fail, id: 2, value: new Error("no") },
  ]
  const bytesOf = (message) => Buffer.concat(writeMessage(message, () => ["channel", 1]))
  const hear = (chunks) => {
    const heard = []
    const read = (serialized) => heard.push(orRefusal(InvalidValue, () => deserialize(serialized)))
    const serve = ({ input }) => {
      read(input)
      return () => {}
    }
    const session = new GuestSession(
      { write() {}, hello: readGreeting, serve, maxMessageBytes: 2 ** 20 },
      () => "channel",
    )
    const answer = { reply: read, item: read, fail: (error) => heard.push(error) }
    for (const credit of [1, 0]) session.call("run", "f", 0, answer, credit)
    for (const chunk of chunks) session.receive(chunk)
    return heard
  }
  expect(hear(messages.map(bytesOf))).toHaveLength(4)
  const garbled = fc.constantFrom(...messages.keys()).chain((at) => {
    const message = messages[at]
    const wrongContents = valueDamage.map((damage) => {
      const [id, call, value] = [damage(message.id), message.call && damage(message.call), damage(message.value)]
      return [{ id }, { call: Array.isArray(call) ? call : [call] }, { value }].map((it) => ({ ...message, ...it }))
    })
    const one = wrongContents.chain((choices) => fc.constantFrom(...choices)).map(bytesOf)
    return fc.oneof(one, bytesLike([bytesOf(message)])).map((bytes) => messages.map(bytesOf).with(at, bytes))
  })
  return fuzz(1000, garbled, (chunks) => orRefusal(InvalidValue, () => orRefusal(Malformed, () => hear(chunks))))
})

test("garbled frames, for every service, never crash or hang a node", { timeout: 120_000 * TIMES }, async ({
  signal,
}) => {
  // Each round closes its cluster in a hurry.
  allowWarnings(/raise `closeTimeout`/)
  const args = ["--max-old-space-size=256", "--conditions=tutti-modules", join(import.meta.dirname, "garble.js")]
  const { stdout } = await promisify(execFile)(process.execPath, args, { signal, killSignal: "SIGKILL" })
  const { unreached, findings, Failure } = JSON.parse(stdout.trim().split("\n").at(-1))
  expect({ unreached, findings }).toEqual({ unreached: [], findings: [] })
  expect(Failure, "programs that the garbling made fail").toBeGreaterThan(10)
})

test("a caller hears of an answer that it cannot read", () => {
  const owner = { limits: { frameBytes: Infinity }, flusher: { wrote() {} } }
  const session = new RpcSession(owner, 2, 1)
  const failures = []
  const pending = { reply: ({ results }) => results, fail: (error) => failures.push(error) }
  const id = session.request({ name: "map", constants: [] }, null, 0, undefined, pending)
  expect(() => session.receive({ frames: toBytes([Frame.Reply, id, null]), buffers: [] })).toThrow()
  expect(failures).toEqual([expect.any(InvalidValue)])
})
