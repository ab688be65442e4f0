import { Channel, InvalidValue, NoWorkers, TaskCrashed, Tutti } from "tutti"
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest"
import { TRANSPORTS } from "./harness.ts"
import { countAborts, Log, linger, square, sumOfSquares } from "./modules/promised.js"

describe.each(TRANSPORTS)("on %s", (transport) => {
  let cluster: Tutti.OpenCluster
  beforeAll(async () => {
    cluster = await Tutti.open({ transport, workers: 1, store: "memory" })
  })
  afterAll(() => cluster.close())

  test("`call` and `map` give results, and take the options of their operations", async () => {
    expect(await cluster.call(sumOfSquares, [3, 4], { on: 2 })).toBe(25)
    expect(await cluster.map(new Set([1, 2, 3]), square)).toEqual([1, 4, 9])
    expect(await cluster.map(["1", "{"], (text) => JSON.parse(text), { onError: () => null })).toEqual([1, null])
  })

  test("a failure and a wrong option reject the promise, and throw nothing", async () => {
    await expect(cluster.call((text) => JSON.parse(text), "{")).rejects.toBeInstanceOf(TaskCrashed)
    await expect(cluster.call(square, 1, { retries: -1 })).rejects.toBeInstanceOf(InvalidValue)
    await expect(cluster.map(undefined, square)).rejects.toBeInstanceOf(InvalidValue)
  })

  test("aborting reaches the work of a call and of a map, and rejects with the reason", async () => {
    const begun = await cluster.run(Channel.make())
    const starts = [
      (signal) => cluster.call(linger, begun, { signal }),
      (signal) => cluster.map([begun], linger, { signal }),
    ]
    for (const start of starts) {
      const abort = new AbortController()
      const work = start(abort.signal)
      await begun.take()
      abort.abort("no longer wanted")
      await expect(work).rejects.toBe("no longer wanted")
      await expect(start(abort.signal)).rejects.toBe("no longer wanted")
    }
    await expect.poll(() => cluster.call(countAborts, undefined)).toBeGreaterThanOrEqual(2)
  })

  test("an entity gets tells and asks in the order in which they were made", async () => {
    const log = await Promise.resolve(cluster.entity(Log, "order"))
    const [, , entries] = await Promise.all([log.tell.write("a"), log.ask.write("b"), log.ask.read()])
    expect(entries).toEqual(["a", "b"])
    await expect(log.ask.raed()).rejects.toThrow(/Did you mean "read"/)
  })

  test("with durable options, an entity handles a repeated id once", async () => {
    for (const id of ["a", "a", "b"]) await cluster.entity(Log, "durable", { id }).ask.write(id)
    expect(await cluster.entity(Log, "durable", {}).ask.read()).toEqual(["a", "b"])
  })
})

test("an attached client does the same, and its `close` ends only itself", async () => {
  const cluster = await Tutti.open({ transport: "nats", workers: 1 })
  onTestFinished(() => cluster.close())
  const client = await Tutti.attach(await cluster.run(Tutti.address))
  expect([await client.call(square, 3), await client.map([4], square)]).toEqual([9, [16]])
  await client.entity(Log, "shared").tell.write("from the client")
  await client.close()
  await expect(client.call(square, 3)).rejects.toBeInstanceOf(NoWorkers)
  expect(await cluster.entity(Log, "shared").ask.read()).toEqual(["from the client"])
})
