/** What a cluster of many workers costs, by simulation. The first argument is how many. */
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import { Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { check, chosen, report, scaled } from "./protocol.ts"

const workers = 2 * Math.max(1, Math.round(scaled(Number(process.argv[2])) / 2))

const HEARTBEAT_MILLIS = 1000
const PERIODS = 3
const VICTIM = 2

const callVictim = Task.make("call-victim", () => Task.call(() => true, undefined, { on: VICTIM }))

/** The traffic of a few heartbeat periods after a fault. Any fault wakes the heartbeats of a resting network. */
const trafficAfter = Effect.fnUntraced(function* (fault: TestCluster.Fault, periods = PERIODS) {
  yield* Effect.sleep("1 minute")
  const before = yield* TestCluster.traffic
  const cpu = process.cpuUsage()
  yield* fault
  yield* Effect.sleep(periods * HEARTBEAT_MILLIS)
  const micros = process.cpuUsage(cpu).user
  const after = yield* TestCluster.traffic
  return { packets: after.packets - before.packets, bytes: after.bytes - before.bytes, micros }
})

const loss = Effect.fnUntraced(function* (measure: "packets" | "bytes") {
  check((yield* Task.everywhere(callVictim, undefined)).length === workers, "not every worker made its call")
  const quiet = yield* trafficAfter(TestCluster.heal)
  const busy = yield* trafficAfter(TestCluster.kill(VICTIM))
  check((yield* Cluster.workers).at(-1)?.id === workers + 2, "the lost worker was not replaced")
  return busy[measure] - quiet[measure]
})

/** Long enough for the lease to run out, and for the successor to have rebuilt its state. */
const FAILOVER_PERIODS = 6

const failover = Effect.fnUntraced(function* (measure: "packets" | "bytes" | "micros") {
  const quiet = yield* trafficAfter(TestCluster.heal, FAILOVER_PERIODS)
  const busy = yield* trafficAfter(TestCluster.kill(1), FAILOVER_PERIODS)
  check((yield* TestCluster.leader) !== undefined, "no copy has taken over")
  check((yield* Cluster.add(1)).length === 1, "the successor decides nothing")
  check((yield* Cluster.workers).length === workers + 1, "a worker was lost")
  return measure === "micros" ? busy.micros : busy[measure] - quiet[measure]
})

const heapKilobytes = (): number => {
  globalThis.gc!()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return (heapUsed + arrayBuffers) / 1000
}

const heapAtStart = heapKilobytes()

const workload = chosen<Effect.Effect<number, unknown, Cluster.Cluster>>({
  join: Effect.map(Effect.delay(TestCluster.traffic, HEARTBEAT_MILLIS), ({ packets }) => packets),
  heartbeat: Effect.map(trafficAfter(TestCluster.heal), ({ packets }) => packets / PERIODS),
  loss: loss("packets"),
  "loss-bytes": loss("bytes"),
  failover: failover("packets"),
  "failover-bytes": failover("bytes"),
  "failover-cpu": failover("micros"),
  controller: Effect.gen(function* () {
    yield* Task.everywhere(() => true, undefined)
    yield* Effect.sleep("1 minute")
    for (const { id } of yield* Cluster.workers) yield* TestCluster.kill(id, "machine")
    yield* Effect.sleep(1)
    check((yield* Cluster.workers).length === workers, "the controller has noticed already")
    heapKilobytes()
    return heapKilobytes() - heapAtStart
  }),
})

const isReplicated = process.argv.at(-1)!.startsWith("failover")
const cluster = TestCluster.layer({
  ...(isReplicated ? { replicas: 2, workers: workers / 2 } : { workers }),
  closeTimeout: 0,
})
report((await workload.pipe(Effect.provide(cluster), Effect.provide(Logger.layer([])), Effect.runPromise)) / workers)
