import { createHash } from "node:crypto"
import fc from "fast-check"
import { CONTROLLER, type FrameBatch } from "tutti/plugin"
import { describe, expect, test } from "vitest"
import { PROTOCOL_VERSION } from "#host"
import { Network, seeded } from "./network.ts"

const MiB = 2 ** 20

const batchOf = (frames: number, ...buffers: Array<number>): FrameBatch => ({
  frames: new Uint8Array(frames).fill(frames),
  buffers: buffers.map((bytes) => new ArrayBuffer(bytes)),
})

const digest = ({ frames, buffers }: FrameBatch): string =>
  [frames, ...buffers.map((buffer) => new Uint8Array(buffer))]
    .map((bytes) => createHash("md5").update(bytes).digest("hex"))
    .join()

const departures = (network: Network) => network.controller.events.filter((event) => event.kind === "left")

describe("reliable streams", () => {
  test.each(Array.from({ length: 20 }, (_, seed) => seed))(
    "deliver each batch once and in order between all three nodes, through loss, copies and disorder (seed %i)",
    (seed) => {
      const network = new Network({ seed, loss: 0.15, duplication: 0.2, maxDelayMillis: 60, maxPacketBytes: 2048 })
      const sites = [{ ...network.controller, worker: CONTROLLER }, ...network.hosts(2)]
      const random = seeded(seed)
      const below = (bound: number) => Math.floor(random() * bound)
      const bytes = () => Uint8Array.from({ length: below([1, 40, 9000][below(3)]!) }, () => below(256))
      const sent: Array<string> = []
      for (let count = 0; count < 120; count++) {
        const from = below(3)
        const [sender, addressee] = [sites[from]!, sites[(from + 1 + below(2)) % 3]!]
        const batch = { frames: bytes(), buffers: Array.from({ length: below(3) }, () => bytes().buffer) }
        sent.push(`${sender.worker}>${addressee.worker} ${digest(batch)}`)
        sender.endpoint.send(sender.worker, addressee.worker, batch)
        network.pass(below(30))
      }
      const received = () => sites.flatMap(({ batches }) => batches)
      network.until(() => received().length >= sent.length)
      network.pass(2000)

      const byPair = (a: string, b: string) => a.slice(0, 3).localeCompare(b.slice(0, 3))
      const arrived = received().map(({ from, to, batch }) => `${from}>${to} ${digest(batch)}`)
      expect(arrived.toSorted(byPair)).toEqual(sent.toSorted(byPair))
      expect(departures(network)).toEqual([])
      expect(sites.map(({ endpoint }) => endpoint.dropped)).toEqual([0, 0, 0])
    },
  )

  test("keep what hosts send each other away from the controller", () => {
    const network = new Network()
    const [a, b] = network.hosts(2)
    a!.endpoint.send(a!.worker, b!.worker, batchOf(1, MiB))
    network.until(() => b!.batches.length === 1)
    const seen = network.log.filter(({ to }) => to === network.controller.address)
    expect(seen.reduce((sum, { bytes }) => sum + bytes.length, 0)).toBeLessThan(1000)
  })

  test("put acknowledgements on the replies, so that a call costs two packets", () => {
    const network = new Network()
    const [host] = network.hosts(1)
    network.pass(200)
    const before = network.log.length
    for (let call = 1; call <= 100; call++) {
      network.controller.endpoint.send(CONTROLLER, host!.worker, batchOf(10))
      network.until(() => host!.batches.length === call)
      host!.endpoint.send(host!.worker, CONTROLLER, batchOf(10))
      network.until(() => network.controller.batches.length === call)
    }
    // Now and then a tick comes between a packet and its reply. Acknowledgements of their own would make 400.
    expect(network.log.length - before).toBeLessThanOrEqual(250)
  })

  test("never leave half of a broker's 64 MiB waiting for a receiver that stalls, however many send to it", () => {
    const network = new Network()
    const hosts = network.hosts(24)
    const burst = batchOf(1, 3 * MiB)
    for (const { endpoint, worker } of hosts) endpoint.send(worker, CONTROLLER, burst)
    network.pass(20)
    network.controller.frozen = true
    network.pass(5000)
    expect(network.waitingFor(network.controller)).toBeGreaterThan(MiB)
    expect(network.waitingFor(network.controller)).toBeLessThan(32 * MiB)
    network.controller.frozen = false
    network.until(() => network.controller.batches.length === hosts.length)
  })

  test.each([MiB / 4, 64 * MiB])(
    "have a quarter of a limits.transitBytes of %i on the way, each way",
    (transitBytes) => {
      const network = new Network({ maxPacketBytes: MiB })
      const [host] = network.hosts(1)
      const welcome = { kind: "welcome", settings: { limits: { transitBytes } }, argv: [], nodeFlags: [] }
      network.controller.endpoint.command({ kind: "tell", address: host.address, note: welcome })
      network.pass(100)
      const burst = { frames: new Uint8Array(transitBytes), buffers: [] }
      network.controller.endpoint.send(CONTROLLER, host.worker, burst)
      host.endpoint.send(host.worker, CONTROLLER, burst)
      network.pass(20)
      for (const site of [host, network.controller])
        expect(network.waitingFor(site) / transitBytes).toBeCloseTo(0.25, 2)
    },
  )

  test.each([1020, 5000, 65_532])("send a host whose server takes %i bytes no more, whoever speaks first", (most) => {
    const network = new Network({ maxPacketBytes: MiB, loss: 0.05 })
    const roomy = network.hosts(3)
    const [narrow] = network.hosts(1, most)
    narrow!.endpoint.send(narrow!.worker, roomy[0]!.worker, batchOf(1))
    network.until(() => roomy[0]!.batches.length === 1)
    const senders = [{ ...network.controller, worker: CONTROLLER }, ...roomy]
    for (const { endpoint, worker } of senders) endpoint.send(worker, narrow!.worker, batchOf(1, 200_000))
    network.controller.endpoint.send(CONTROLLER, roomy[1]!.worker, batchOf(1, MiB))
    network.until(() => narrow!.batches.length === senders.length && roomy[1]!.batches.length === 1)

    const largest = ({ address }: { address: number }) =>
      network.log.reduce((bytes, packet) => Math.max(bytes, packet.to === address ? packet.bytes.length : 0), 0)
    expect(largest(narrow!)).toBeLessThanOrEqual(most)
    expect(largest(narrow!)).toBeGreaterThan(most / 2)
    expect(largest(roomy[1]!)).toBe(255 * 1024)
  })

  test("carry signals and their answers, and answer for a worker that does not exist", () => {
    const network = new Network({ loss: 0.2, duplication: 0.2, maxDelayMillis: 50 })
    const [a, b] = network.hosts(2)
    const answers: Array<number> = []
    a!.endpoint.signal(a!.worker, b!.worker, ["recall", 7], (started) => answers.push(started))
    a!.endpoint.signal(a!.worker, 99, ["probe", 8], (started) => answers.push(started))
    network.pass(5000)
    expect(answers.toSorted((x, y) => x - y)).toEqual([8, 1000 * b!.worker + 7])
  })
})

describe("liveness", () => {
  test("a frozen host is lost after the silence; once thawed it is ignored by all, and ends", () => {
    const network = new Network()
    const [frozen, other] = network.hosts(2)
    frozen!.endpoint.send(frozen!.worker, other!.worker, batchOf(1))
    network.pass(1000)
    frozen!.frozen = true
    network.pass(8500)
    expect(departures(network)).toEqual([])
    network.pass(2000)
    expect(departures(network)).toMatchObject([
      { address: frozen!.address, exit: { reason: expect.stringContaining("silent for 10 s") } },
    ])

    frozen!.endpoint.send(frozen!.worker, CONTROLLER, batchOf(2))
    frozen!.endpoint.send(frozen!.worker, other!.worker, batchOf(2))
    frozen!.frozen = false
    network.pass(100)
    expect([network.controller.batches.length, other!.batches.length]).toEqual([0, 1])
    expect(frozen!.events.at(-1)).toMatchObject({ kind: "ended", ending: { how: "lost" } })
  })

  test("a host ends when its controller is silent", () => {
    const network = new Network()
    const [host] = network.hosts(1)
    network.controller.frozen = true
    network.pass(10_500)
    expect(host!.events.at(-1)).toMatchObject({ ending: { reason: "heard nothing from the controller for 10 s" } })
  })

  test("nobody is blamed when the whole machine sleeps", () => {
    const network = new Network()
    const [host] = network.hosts(1)
    network.isCut = () => true
    network.controller.frozen = host!.frozen = true
    network.pass(100_000)
    network.controller.frozen = host!.frozen = false
    network.pass(100)
    network.isCut = () => false
    network.pass(20_000)
    expect(departures(network)).toEqual([])
  })

  test("59 seconds without the broker lose nothing, and 61 end everything", () => {
    const network = new Network()
    const [host] = network.hosts(1)
    network.broker("down")
    host!.endpoint.send(host!.worker, CONTROLLER, batchOf(1))
    network.pass(59_000)
    network.broker("up")
    network.pass(15_000)
    expect([network.controller.batches.length, departures(network).length]).toEqual([1, 0])

    network.broker("down")
    network.pass(61_000)
    const reason = "was cut off: the broker was out of reach for 60 s"
    expect(departures(network)).toMatchObject([{ exit: { reason } }])
    expect(host!.events.at(-1)).toEqual({ kind: "ended", ending: { how: "lost", reason } })
  })

  test("a stream that stalls between two hosts that both reach the controller is declared lost", () => {
    const network = new Network()
    const [a, b] = network.hosts(2)
    network.isCut = (from, to) => from === a!.address && to === b!.address
    a!.endpoint.send(a!.worker, b!.worker, batchOf(1))
    network.pass(31_000)
    expect(departures(network)).toMatchObject([{ address: b!.address }])
  })

  test("ten times the hosts cost ten times the packets, to join, to idle and to lose one", () => {
    const [few, many] = [10, 100].map((count) => {
      const network = new Network()
      network.hosts(count)[0]!.frozen = true
      network.pass(12_000)
      return network.log.length
    })
    expect(many! / few!).toBeLessThan(11)
  })
})

describe("admission", () => {
  test("a host joins once, however its requests are lost and repeated", () => {
    const network = new Network({ seed: 5, loss: 0.4, duplication: 0.5, maxDelayMillis: 900 })
    network.hosts(5)
    network.pass(3000)
    expect(network.controller.events.map(({ kind }) => kind)).toEqual(Array(5).fill("arrived"))
  })

  test("a launched host gives up on a controller that is gone", () => {
    const network = new Network()
    const host = network.apply({ controller: 7, patienceMillis: 15_000 })
    network.pass(15_500)
    expect(host.events).toMatchObject([{ ending: { reason: "found no controller within 15 s" } }])
  })

  test("a host does not return to the controller that dismissed it", () => {
    const network = new Network()
    network.apply({ shun: network.controller.address })
    network.pass(2000)
    expect(network.controller.events).toEqual([])
  })

  test("both sides of another protocol are told the two versions", () => {
    const network = new Network()
    const host = network.apply()
    const future = Buffer.from("5475" + "63" + "00" + "070000000000", "hex")
    host.endpoint.receive(future)
    network.controller.endpoint.receive(future)
    const naming = (pattern: RegExp) => expect.stringMatching(pattern)
    expect(host.events).toMatchObject([{ ending: { how: "refused", reason: naming(/protocol 1.*protocol 99/) } }])
    expect(network.controller.events).toEqual([{ kind: "warning", message: naming(/protocol 99.*protocol 1/) }])
    expect(network.log.map(({ to, bytes }) => [to, bytes[2]])).toEqual([[7, PROTOCOL_VERSION]])
  })
})

describe("packets", () => {
  test("of version 1 have these bytes", () => {
    const network = new Network({ maxPacketBytes: MiB })
    const [host] = network.hosts(1)
    host!.endpoint.send(2, CONTROLLER, { frames: Uint8Array.of(0x90), buffers: [Uint8Array.of(1, 2).buffer] })
    expect(network.log[0]!.bytes.toString("latin1")).toBe('Tu\x01\x00e\0\0\0\0\0{"kind":"knock"}')
    const segment = "5475 01 01 650000000000 000000000000 010000000000 00004000 00"
    const batch = "02000000 01000000 01000000 01000000 02000000 90 0102"
    expect(network.log.at(-1)!.bytes.toString("hex")).toBe((segment + batch).replaceAll(" ", ""))
  })

  test("that are malformed are dropped and counted, and the cluster goes on", () => {
    const network = new Network()
    const [host] = network.hosts(1)
    const prefix = (kind: number) => Buffer.from([0x54, 0x75, 1, kind, host!.address, 0, 0, 0, 0, 0])
    const malformed = fc.oneof(
      fc.uint8Array({ maxLength: 60 }),
      fc.uint8Array({ maxLength: 16 }).map((rest) => Buffer.concat([prefix(1), rest])),
      fc.json().map((json) => Buffer.concat([prefix(0), Buffer.from(json)])),
      fc.jsonValue().map((hello) => Buffer.concat([prefix(0), Buffer.from(JSON.stringify({ kind: "join", hello }))])),
      fc.constant(Buffer.concat([prefix(0), Buffer.from('{"kind":"__proto__"}')])),
      fc.constant(Buffer.concat([prefix(1), Buffer.alloc(20, 0xff)])),
    )
    for (const bytes of fc.sample(malformed, { seed: 1, numRuns: 1000 })) network.controller.endpoint.receive(bytes)
    expect(network.controller.endpoint.dropped).toBe(1000)
    expect(network.controller.events.filter(({ kind }) => kind === "warning")).toHaveLength(4)

    host!.endpoint.send(host!.worker, CONTROLLER, batchOf(1))
    network.until(() => network.controller.batches.length === 1)
    expect(departures(network)).toEqual([])
  })

  test("that claim four billion buffers lose their sender, and nobody else", () => {
    const network = new Network()
    const [host] = network.hosts(2)
    const header = Buffer.from(
      "5475 01 01 650000000000 000000000000 000000000000 00000000 00".replaceAll(" ", ""),
      "hex",
    )
    network.controller.endpoint.receive(Buffer.concat([header, Buffer.alloc(16, 0xff)]))
    expect(departures(network)).toMatchObject([{ address: host!.address }])
  })
})

test.each(["to", "from"])("a stream %s the controller that passes heartbeats and no data is declared lost", (way) => {
  const network = new Network()
  const { controller } = network
  const host = network.hosts(1)[0]!
  network.isCut = (_from, _to, bytes) => bytes.length > 500
  const batch = { frames: new Uint8Array(1000), buffers: [] }
  if (way === "to") host.endpoint.send(host.worker, 1, batch)
  else controller.endpoint.send(1, host.worker, batch)
  network.until(() => controller.events.at(-1)?.kind === "left" && host.events.at(-1)?.kind === "ended")
  expect(controller.events.at(-1)).toMatchObject({ exit: { reason: expect.stringMatching(/drops large packets/) } })
})
