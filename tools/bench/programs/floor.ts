/**
 * The thinnest calls that a transport allows, with no errors, cancellation or resending. Arguments: "threads",
 * "processes" or "nats", and "batched" for one message a turn of the event loop in place of one a frame.
 */
import { fork } from "node:child_process"
import { once } from "node:events"
import { parentPort, Worker } from "node:worker_threads"
import type { NatsConnection } from "nats"
import { measure, type Operation, operations, type Peer } from "./promised.ts"
import { check, Turns } from "./protocol.ts"
import { BULK_MEGABYTES, CHANNEL_CAPACITY, MEASURE_MILLIS, numbers, sum, WARM_UP_MILLIS, WORKERS } from "./work.ts"

type Frame = [id: number, operation: Operation | "item" | "taken" | "reply" | "credit", value: unknown]
type Post = (message: unknown, transfer?: Array<ArrayBuffer>) => void

const CREDIT_STEP = CHANNEL_CAPACITY / 4
/** Half of the broker's largest message. */
const CHUNK_BYTES = 512 * 1024
const CHUNKS_IN_FLIGHT = 8
const REQUEST = { timeout: 20_000 }

const transport = process.argv[2]!
const batched = process.argv.includes("batched")
const self = process.env.FLOOR_WORKER
const subject = (name: string | number) => `floor.${self === undefined ? process.pid : process.ppid}.${name}`
const json = (value: unknown) => Buffer.from(JSON.stringify(value))
const connect = async () => (await import("nats")).connect({ servers: process.env.BENCH_NATS_URL!, reconnect: false })

const sender = (post: Post): ((frame: Frame) => void) => {
  if (!batched) return (frame) => post(frame)
  const queue: Array<Frame> = []
  const flush = () => queue.length > 0 && post(queue.splice(0))
  return (frame) => {
    if (queue.push(frame) === 1) setImmediate(flush)
    // Two slices together would pass the broker's largest message.
    if (Array.isArray(frame[2])) flush()
  }
}

const receiver = (receive: (frame: Frame) => void) => (message: unknown) =>
  batched ? (message as Array<Frame>).forEach(receive) : receive(message as Frame)

const serve = (post: Post) => {
  const send = sender(post)
  let taken = 0
  return receiver(([id, operation, input]) => {
    if (operation === "taken") send([id, "reply", taken])
    else if (operation !== "item") send([id, "reply", operations[operation as Operation](input as never)])
    else if (++taken % CREDIT_STEP === 0) send([0, "credit", CREDIT_STEP])
  })
}

const serveNats = (nats: NatsConnection) => {
  const receive = serve((message) => nats.publish(subject("caller"), json(message)))
  nats.subscribe(subject(self!), { callback: (_, message) => receive(message.json()) })
  let whole: Uint8Array | undefined
  let filled = 0
  nats.subscribe(subject(`bulk${self}`), {
    callback(_, message) {
      if (filled === 0) whole = new Uint8Array(BULK_MEGABYTES * 1e6)
      whole!.set(message.data, filled)
      filled = (filled + message.data.length) % whole!.length
      message.respond(json(filled === 0 ? sum(new Float64Array(whole!.buffer)) : 0))
    },
  })
  return nats.flush()
}

const sumInChunks = async (nats: NatsConnection, values: Float64Array) => {
  const bytes = new Uint8Array(values.buffer)
  const replies = []
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    await replies.at(-CHUNKS_IN_FLIGHT)
    replies.push(nats.request(subject("bulk0"), bytes.subarray(start, start + CHUNK_BYTES), REQUEST))
  }
  return (await replies.at(-1)!).json()
}

const startWorker = async (
  index: number,
  receive: (message: unknown) => void,
  nats?: NatsConnection,
): Promise<Post> => {
  const env = { ...process.env, FLOOR_WORKER: String(index) }
  const argv = process.argv.slice(2)
  if (transport === "threads") {
    const thread = new Worker(import.meta.filename, { argv, env }).on("message", receive)
    return (message, transfer) => thread.postMessage(message, transfer)
  }
  const child = fork(import.meta.filename, argv, { env, serialization: "advanced" })
  await once(child, "message")
  child.on("message", receive)
  const inbox = subject(index)
  return nats ? (message) => nats.publish(inbox, json(message)) : (message) => child.send(message as object)
}

const drive = async () => {
  const waiting = new Map<number, (value: unknown) => void>()
  let nextId = 0
  let credit = CHANNEL_CAPACITY
  let credited = () => {}
  const receive = receiver(([id, kind, value]) => {
    if (kind === "credit") {
      credit += value as number
      return credited()
    }
    waiting.get(id)!(value)
    waiting.delete(id)
  })
  const nats = transport === "nats" ? await connect() : undefined
  nats?.subscribe(subject("caller"), { callback: (_, message) => receive(message.json()) })
  const posts = await Promise.all(numbers(WORKERS).map((index) => startWorker(index, receive, nats)))
  const sends = posts.map(sender)

  const reply = () => new Promise((resolve) => waiting.set(nextId++, resolve))
  const call = (operation: Frame[1], input: unknown, worker = nextId % WORKERS) => {
    sends[worker]!([nextId, operation, input])
    return reply()
  }
  const sumMoved: Peer["sumMoved"] = (values) => {
    posts[0]!([nextId, "sum", values], [values.buffer])
    return reply()
  }

  let put = 0
  const fillChannel = async (millis: number) => {
    const turns = new Turns(millis)
    while (turns.next()) {
      if (credit === 0) await new Promise<void>((resolve) => (credited = resolve))
      credit--
      sends[0]!([0, "item", put++])
    }
    check((await call("taken", 0, 0)) === put, "the items taken")
    return turns.perSecond
  }
  const channel = () => fillChannel(WARM_UP_MILLIS).then(() => fillChannel(MEASURE_MILLIS))
  await measure({ call, sumMoved, ...(nats && { sumCopied: (values) => sumInChunks(nats, values) }) }, { channel })
}

if (self === undefined) await drive()
else if (parentPort)
  parentPort.on(
    "message",
    serve((message) => parentPort!.postMessage(message)),
  )
else {
  process.on("disconnect", () => process.exit())
  if (transport === "nats") await serveNats(await connect())
  else
    process.on(
      "message",
      serve((message) => process.send!(message)),
    )
  process.send!("ready")
}
