/** Moleculer over NATS: a caller and two service nodes, with its default serializer and no logs, metrics or traces. */
import { fork } from "node:child_process"
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { setTimeout } from "node:timers/promises"
import Moleculer from "moleculer"
import { measure, operations } from "./promised.ts"
import { scaled } from "./protocol.ts"
import { numbers, sum, WORKERS } from "./work.ts"

const nodes = numbers(WORKERS).map((index) => `worker-${index}`)
const self = nodes.find((node) => node === process.argv[2])
if (self === undefined) for (const node of nodes) fork(import.meta.filename, [node])

const broker = new Moleculer.ServiceBroker({
  namespace: `bench-${self ? process.ppid : process.pid}`,
  nodeID: self ?? "caller",
  transporter: process.env.BENCH_NATS_URL!,
  logger: false,
})

if (self) {
  process.on("disconnect", () => process.exit())
  const actions = Object.entries(operations).map(([name, operation]) => [
    name,
    ({ params }: Moleculer.Context<{ input: never }>) => operation(params.input),
  ])
  const sumStream = async ({ params }: Moleculer.Context<Readable>) => {
    const bytes = await buffer(params)
    return sum(new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length / 8))
  }
  broker.createService({ name: "bench", actions: { ...Object.fromEntries(actions), sumStream } })
  await broker.start()
} else {
  await broker.start()
  const offering = () => broker.registry.getServiceList({ onlyAvailable: true }).filter(({ name }) => name === "bench")
  while (offering().length < WORKERS) await setTimeout(2)
  const on = nodes.map((nodeID) => ({ nodeID }))
  await measure({
    call: (name, input, worker) =>
      broker.call(`bench.${name}`, { input }, worker === undefined ? undefined : on[worker]),
    sumCopied: (values) =>
      broker.call("bench.sumStream", Readable.from([Buffer.from(values.buffer)], { objectMode: false }), on[0]),
    // It sends bytes as JSON, so 64 MB would take most of a minute.
    bulkMegabytes: scaled(4),
  })
}
