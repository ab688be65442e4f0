import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { createServer, connect as dial } from "node:net"
import { join } from "node:path"
import { Effect } from "effect"
import { connect } from "nats"
import { Cluster, Parallel, Tutti } from "tutti"
import { routeTo } from "tutti/transport-nats"
import { expect } from "vitest"
import { attach } from "#host"
import {
  ask,
  eventually,
  gone,
  guardedServer,
  open,
  type Rig,
  ROOT,
  SECRET,
  SILENCE_MILLIS,
  startProgram,
  test,
  worker,
} from "../../../host/test/hosts/clusters.ts"
import * as tasks from "../../../host/test/hosts/tasks.js"
import { allowWarnings, expectWarnings } from "../../../runtime/test/warnings.ts"

const ITEMS = 400

/** Runs a map whose second half waits at a gate, does the harm, and checks that every item ran just once. */
const mapThrough = async (rig: Rig, url: string | Array<string>, harm: (openGate: () => void) => Promise<void>) => {
  const cluster = await open(rig, { transport: { kind: "nats", url, silence: SILENCE_MILLIS }, workers: 2 })
  const [log, gate] = [rig.file(""), join(rig.directory, "gate")]
  const begun = () => readFileSync(log, "utf8").split("\n").filter(Boolean).map(Number)
  const numbers = Array.from({ length: ITEMS }, (_, item) => item)
  const items = numbers.map((item) => ({ item, log, gate: item < ITEMS / 2 ? undefined : gate }))
  const results = cluster.run(Parallel.map(items, tasks.gated))
  await eventually(() => expect(Math.max(...begun())).toBeGreaterThanOrEqual(ITEMS / 2))
  await harm(() => writeFileSync(gate, ""))
  expect(await results).toEqual(numbers)
  expect(begun().toSorted((a, b) => a - b)).toEqual(numbers)
  expect((await cluster.workers()).map(({ id }) => id)).toEqual([2, 3])
  await cluster.close()
}

test.concurrent("a broker that restarts in mid-map, after more than the silence, loses and repeats nothing", async ({
  rig,
}) => {
  const { url, port, child } = await rig.server()
  await mapThrough(rig, url, async (openGate) => {
    await child.kill()
    openGate()
    await new Promise((resolve) => setTimeout(resolve, 1.2 * SILENCE_MILLIS))
    await rig.server("", port)
  })
})

test.concurrent("nor does a broker that freezes for longer than the silence", async ({ rig }) => {
  const { url, child } = await rig.server()
  await mapThrough(rig, url, async (openGate) => {
    child.process.kill("SIGSTOP")
    openGate()
    await new Promise((resolve) => setTimeout(resolve, 1.2 * SILENCE_MILLIS))
    child.process.kill("SIGCONT")
  })
})

test.concurrent("nor does the death of one server of three, with packets inside it", async ({ rig }) => {
  const clustered = (routes: string) =>
    rig.server(`cluster { name: trio, listen: "127.0.0.1:-1", routes: [${routes}] }`)
  const first = await clustered("")
  const [, seed] = await first.child.says(/route connections on (\S+)/)
  const others = await Promise.all([clustered(`"nats://${seed}"`), clustered(`"nats://${seed}"`)])
  await Promise.all(others.map(({ child }) => child.says(/(Route connection created[\s\S]*){2}/)))
  // Everyone starts on the one server that is named, and learns of the others from it.
  await mapThrough(rig, first.url, async (openGate) => {
    first.child.process.kill("SIGSTOP")
    openGate()
    await new Promise((resolve) => setTimeout(resolve, 100))
    await first.child.kill()
  })
})

test.concurrent("a broker that stays down fails the calls and ends the workers, saying why", async ({ rig }) => {
  allowWarnings(/the broker was out of reach for 1 s/)
  const { url, child } = await rig.server()
  const cluster = await open(rig, { transport: { kind: "nats", url, downtime: 1000 }, workers: 1 })
  const joiner = worker(rig, url)
  await cluster.run(Cluster.awaitWorkers(2))
  const workers = await cluster.workers()
  await child.kill()
  const why = "the broker was out of reach for 1 s"
  for (const { id } of workers)
    expect(await cluster.failure(tasks.echo, 1, { on: id })).toMatchObject({
      _tag: "WorkerLost",
      reason: expect.stringContaining(why),
    })
  expect(await cluster.failure(tasks.echo, 1)).toMatchObject({
    _tag: "NoWorkers",
    message: expect.stringContaining(why),
  })
  expect(await joiner.exited).toBe(1)
  expect(joiner.output).toContain(why)
  await gone(...workers.map(({ pid }) => pid))
})

test.concurrent("and so it does for a program that waits for elastic workers", async ({ rig }) => {
  allowWarnings(/No worker can join any more: the broker was out of reach/)
  const { url, child } = await rig.server()
  const program = startProgram(rig, { transport: { kind: "nats", url, downtime: 500 }, manager: "elastic" })
  ask(program, "echo", 1)
  await program.says(/Waiting for workers/)
  await child.kill()
  await program.says(/echo failed: NoWorkers.*out of reach/)
})

test("values far above max_payload pass between hosts, on a server that two clusters share", async ({ rig }) => {
  const { url } = await guardedServer(rig, "max_payload: 4096")
  const named = (cluster: string, workers: number) =>
    open(rig, { transport: { kind: "nats", url, cluster, token: SECRET }, workers })
  const [ours, theirs] = await Promise.all([named("ours", 2), named("theirs.*", 0)])
  const value = { numbers: Float64Array.from({ length: 300_000 }, (_, at) => at), text: "é".repeat(100_000) }
  const back = (await ours.call(tasks.echoThrough, { on: 3, value }, { on: 2 })) as typeof value
  expect(Buffer.from(back.numbers.buffer).equals(Buffer.from(value.numbers.buffer)) && back.text === value.text).toBe(
    true,
  )
  expect(await theirs.workers()).toEqual([])
})

test.concurrent("a stream from the server that loses its place changes no value", async ({ rig }) => {
  allowWarnings(/has dropped \d+ malformed/)
  const { port } = await rig.server()
  const value = "~".repeat(600_000)
  let holes = 0
  const proxy = createServer((client) => {
    const server = dial(port, "127.0.0.1")
    for (const socket of [client, server])
      socket.on("error", () => {}).on("close", () => [client.destroy(), server.destroy()])
    client.pipe(server)
    server.on("data", (bytes) => {
      const at = holes === 0 ? bytes.indexOf(value.slice(0, 100)) : -1
      if (at >= 0) holes++
      client.write(at < 0 ? bytes : Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 2)]))
    })
  }).listen(0, "127.0.0.1")
  await once(proxy, "listening")
  rig.defer(() => proxy.close())
  const url = `nats://127.0.0.1:${proxy.address().port}`
  const cluster = await open(rig, { transport: { kind: "nats", url }, workers: 1 })
  expect((await cluster.call(tasks.echo, value, { on: 2 })) === value).toBe(true)
  expect(holes).toBe(1)
})

test("malformed packets are dropped and counted, by the controller and by a host", async ({ rig }) => {
  expectWarnings(/has dropped \d+ malformed/)
  const { url } = await rig.server()
  const intruder = await connect({ servers: url })
  rig.defer(() => intruder.close())
  const subjects = new Set<string>()
  intruder.subscribe("tutti.>", { callback: (_, { subject }) => void subjects.add(subject) })
  await intruder.flush()
  const program = startProgram(rig, { transport: { kind: "nats", url }, workers: 1 })
  ask(program, "echo", "before")
  await program.says(/"before"/)
  await intruder.flush()
  for (const subject of subjects)
    for (let count = 0; count < 10; count++) intruder.publish(subject, "Tu\x01\x00rubbish".slice(0, count + 2))
  await program.says(/controller has dropped 10 malformed packets/)
  await program.says(/host has dropped 10 malformed packets/)
  ask(program, "whoAmI")
  await program.says(/whoAmI gave {"worker":2,/)
})

test("a client gets an id, reaches a worker directly, and its going is reported", async ({ rig }) => {
  allowWarnings(/^Worker 3 .* disconnected/)
  const { url } = await rig.server()
  const cluster = await open(rig, { transport: { kind: "nats", url }, workers: 1 })
  const visit = Effect.gen(function* () {
    const entry = join(ROOT, "dist/entry.js")
    const { id, port } = yield* attach({ entry, route: routeTo({ url }) })
    const started = yield* Effect.callback((resume) => port.signal(2, ["probe", 7], (it) => resume(Effect.succeed(it))))
    return { id, started }
  })
  expect(await Effect.runPromise(Effect.scoped(visit))).toEqual({ id: 3, started: 0 })
  expect(await cluster.failure(tasks.echo, 1, { on: 3 })).toMatchObject({ reason: "disconnected" })
  expect(await cluster.call(tasks.whoAmI, undefined)).toMatchObject({ worker: 2 })
})

test("a bad URL, a wrong secret, an absent server and a port in use each fail the start", async ({ rig }) => {
  const { url, port, child } = await guardedServer(rig)
  const start = (settings: object) => Tutti.open({ transport: { kind: "nats", ...settings }, workers: 1 })
  const failing = (_tag: string, words: string) => ({ _tag, message: expect.stringContaining(words) })
  await expect(start({ url: "http://127.0.0.1" })).rejects.toMatchObject(
    failing("InvalidConfig", "not the URL of a NATS server"),
  )
  await expect(start({ url, token: "wrong" })).rejects.toMatchObject(failing("LaunchFailed", "refused the secret"))
  await expect(start({ port })).rejects.toMatchObject(failing("LaunchFailed", `${port} is in use`))
  await child.kill()
  await expect(start({ url })).rejects.toMatchObject(failing("LaunchFailed", "No NATS server answers"))
})
