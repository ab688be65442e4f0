import fc from "fast-check"
import { CONTROLLER } from "tutti/plugin"
import { expect, test } from "vitest"
import { byteDamage, bytesLike, fuzz, jsonLike } from "../../core/test/fuzzing.js"
import { writeBatch } from "../dist/stream/batches.js"
import { writeDatagram } from "../dist/stream/packet.js"
import { Network } from "./network.ts"

const hello = { role: "host", threads: 2, tag: "t", index: 0, place: "here", labels: ["a"], wallMillis: 5 }

const DATAGRAMS = [
  { kind: "knock" },
  { kind: "here", liveness: { silenceMillis: 10, downtimeMillis: 10 } },
  { kind: "join", hello },
  { kind: "leave", dismissed: true, reason: "why" },
  { kind: "farewell", reason: "why", output: "last words" },
]

const NOTES = [
  { kind: "signal", from: 2, to: 1, signal: ["recall", 1], question: 1 },
  { kind: "answer", question: 1, started: 1 },
  { kind: "where", worker: 2 },
  { kind: "unreachable", address: 101 },
  { kind: "dropped", count: 1 },
  { kind: "at", worker: 2, address: 101 },
  { kind: "gone", address: 101 },
  { kind: "welcome", settings: { limits: {} }, argv: [], nodeFlags: [] },
  { kind: "start", worker: 9 },
  { kind: "stop", worker: 2 },
  { kind: "printed" },
  { kind: "exited", worker: 2, loss: { reason: "why", evidence: { callers: 1, started: [[1, 1]] } }, stuck: false },
  { kind: "retiring", reason: "why", graceMillis: 1 },
  { kind: "output", stream: "stdout", lines: ["a"] },
]

const batch = () => ({ frames: new Uint8Array(40), buffers: [new ArrayBuffer(9)] })

/** Garbles what passes between the controller and one host. Another host must not notice. */
const survives = (isToHost: boolean, garble: (from, to, network: Network) => void): void => {
  const network = new Network()
  const [host, bystander] = network.hosts(2)
  const { controller } = network
  host.endpoint.send(host.worker, CONTROLLER, batch())
  controller.endpoint.send(CONTROLLER, host.worker, batch())
  garble(isToHost ? controller : host, isToHost ? host : controller, network)
  network.pass(300)
  bystander.endpoint.send(bystander.worker, CONTROLLER, batch())
  network.until(() => controller.batches.some(({ from }) => from === bystander.worker))
  expect(network.log.length).toBeLessThan(200)
}

const streamOf = (from, to) => from.endpoint.peers.get(to.address).stream

test("damaged copies of real packets harm no other host", () =>
  fuzz(300, fc.tuple(fc.boolean(), fc.noBias(fc.nat()), byteDamage), ([isToHost, which, damage]) =>
    survives(isToHost, (from, to, { log }) => {
      const sent = log.filter((packet) => packet.from === from.address && packet.to === to.address)
      to.endpoint.receive(damage(sent[which % sent.length].bytes))
    }),
  ))

test("nor do datagrams with wrong contents", () =>
  fuzz(300, fc.tuple(fc.boolean(), jsonLike(DATAGRAMS)), ([isToHost, json]) =>
    survives(isToHost, (from, to) => to.endpoint.receive(Buffer.concat(writeDatagram(from.address, json)))),
  ))

test("nor do notes with wrong contents, or for the wrong endpoint", () => {
  const intact = fc.constantFrom(...NOTES).map((note) => Buffer.from(JSON.stringify(note)))
  return fuzz(500, fc.tuple(fc.boolean(), fc.oneof(intact, jsonLike(NOTES))), ([isToHost, frames]) =>
    survives(isToHost, (from, to) => streamOf(from, to).write(writeBatch(0, 0, { frames, buffers: [] }))),
  )
})

test("nor does a damaged stream", () =>
  fuzz(300, fc.tuple(fc.boolean(), bytesLike([Buffer.concat(writeBatch(2, 1, batch()))])), ([isToHost, bytes]) =>
    survives(isToHost, (from, to) => streamOf(from, to).write([bytes])),
  ))
