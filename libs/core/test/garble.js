/**
 * Runs a small program of every feature on real nodes, again and again, while their frames are garbled. It prints what
 * escaped as an uncaught error. It is a process of its own, so that a hang or a full heap can be seen from outside.
 */
import { setImmediate as turn } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as Stream from "effect/Stream"
import fc from "fast-check"
import { Actor, Channel, Cluster, Future, Parallel, RemoteRef, Task, Topic, Tutti } from "tutti"
import { features } from "../dist/assembly/features.js"
import { deserialize, serialize } from "../dist/codec/codec.js"
import { keep, Payload } from "../dist/codec/Payload.js"
import { Node } from "../dist/kernel/Node.js"
import { RpcSession } from "../dist/rpc/RpcSession.js"
import { byteDamage, fuzz, valueDamage } from "./fuzzing.js"

const news = Topic.make("news")
const double = Task.make("double", (n) => 2 * n)
const count = Task.make("count", (length) => Array.from({ length }, (_, n) => n))
const Tally = Actor.make("tally", () =>
  Effect.map(Actor.state(0), (state) => ({ add: (n) => Effect.as(state.set(state.get() + n), n) })),
)

let names = 0

const FEATURES = {
  tasks: () => Effect.all([Task.call(double, 1), Task.call((n) => [n], 1), Task.send(double, 1)]),
  stream: () => Stream.runCollect(Task.stream(count, 3)),
  futures: () => Effect.flatMap(Task.spawn(count, 3), (future) => Future.all([future])),
  maps: () =>
    Effect.all([
      Parallel.map([1, 2, 3], double),
      Parallel.reduce(Parallel.range(0, 9), double, { combine: (a, b) => a + b, initial: 0 }),
    ]),
  refs: (on) => Effect.flatMap(RemoteRef.make([1], { on }), RemoteRef.get),
  channels: (on) =>
    Effect.flatMap(Channel.makeOn(on, { capacity: 4 }), (it) =>
      Effect.all([
        Channel.putAll(it, [1, [2]]),
        Channel.put(it, 3),
        Channel.take(it),
        Channel.select([it]),
        Channel.close(it),
      ]),
    ),
  actors: (on, name = `number ${++names}`) =>
    Effect.flatMap(Actor.spawn(Tally, undefined, { on, name }), (it) =>
      Effect.all([it.tell.add(1), it.ask.add(1), Actor.named(Tally, name), Actor.stop(it)]),
    ),
  entities: () => Actor.entity(Tally, "ann").ask.add(1),
  topics: () =>
    Effect.flatMap(Topic.subscribe(news), (it) => Effect.andThen(Topic.publish(news, [1]), Channel.take(it))),
  members: () => Effect.all([Cluster.workers, Cluster.stats, Effect.log("logged")]),
}

const use = Task.make("use", ([feature, on]) => Effect.asVoid(FEATURES[feature](on)))

const { write, receive } = RpcSession.prototype
const { connect } = Node.prototype
const nodes = new Map()
const findings = new Map()
const seen = new Set()
const tally = { Success: 0, Failure: 0, Waiting: 0 }
let traffic = 0
let garbleFrame = (fields) => fields
let garbleBatch = (batch) => batch

const open = (serialized) =>
  serialized instanceof Payload && {
    value: deserialize(keep(serialized)),
    close: (value) => keep(serialize(value, "value")),
  }

RpcSession.prototype.write = function (type, id, ...fields) {
  traffic++
  write.call(this, type, id, ...garbleFrame(fields, type, this))
}

Node.prototype.connect = function (port) {
  nodes.set(this.id, this)
  connect.call(this, port)
}

RpcSession.prototype.receive = function (batch) {
  receive.call(this, garbleBatch(batch))
}

/** A garbled request may rightly wait for ever, as a take from another channel does. So a round ends with the traffic. */
const quiet = async () => {
  for (let calm = 0, last = traffic; calm < 8; calm = last === traffic ? calm + 1 : 0, last = traffic) {
    await turn()
    if (traffic > 20_000) throw new Error("The nodes never stop talking.")
  }
}

const OPTIONS = { transport: "in-process", workers: 2, store: "memory", closeTimeout: 5, forwardOutput: false }

/** Garbling may cause any warning. Those from before it begins are printed, and so fail the test. */
let loggers = [Logger.defaultLogger]

const onCluster = (program) =>
  Effect.runPromise(program.pipe(Effect.provide(Tutti.layer(OPTIONS)), Effect.provide(Logger.layer(loggers))))

const round = (feature, garble) => {
  const program = Effect.gen(function* () {
    traffic = 0
    garble(yield* Cluster.Cluster)
    const uses = [FEATURES[feature](2), Task.call(use, [feature, 2], { on: 3 })]
    const fibers = yield* Effect.forEach(uses, (it) => Effect.forkDetach(Effect.scoped(it)))
    yield* Effect.promise(quiet)
    garbleFrame = garbleBatch = (same) => same
    const outcomes = fibers.map((fiber) => fiber.pollUnsafe()?._tag ?? "Waiting")
    for (const outcome of outcomes) tally[outcome]++
    for (const fiber of fibers) fiber.interruptUnsafe()
    return { outcomes, frames: traffic }
  })
  return onCluster(program)
}

const lengths = {}
const inputs = []
for (const feature of Object.keys(FEATURES)) {
  const record = () => {
    garbleFrame = (fields, type) => {
      if (type === 1) inputs.push(fields.slice(1).map((it) => (it instanceof Payload ? keep(it) : it)))
      return fields
    }
  }
  // Code is loaded in the first round, which takes more than turns of the event loop.
  await onCluster(Effect.scoped(FEATURES[feature](2)))
  const { outcomes, frames } = await round(feature, record)
  if (outcomes.some((it) => it !== "Success")) throw new Error(`With no garbling, ${feature} gave ${outcomes}.`)
  lengths[feature] = frames
}
loggers = []

for (const event of ["uncaughtException", "unhandledRejection"])
  process.on(event, (error) => {
    const [message, place] = String(error?.stack ?? error).split("\n    at ")
    findings.set(place, `${message.slice(0, 200)} at ${place}`)
  })

const feature = fc.constantFrom(...Object.keys(FEATURES))
const choice = fc.noBias(fc.nat())

const search = (cases, inputs, check) =>
  fuzz(cases, fc.noShrink(inputs), check).catch((error) => findings.set(error, error.message))

const attempt = (damage, fallback) => {
  try {
    return damage()
  } catch {
    return fallback
  }
}

await search(150, fc.tuple(feature, choice, valueDamage), ([name, which, damage]) =>
  round(name, () => {
    garbleFrame = (fields) =>
      traffic === 1 + (which % lengths[name]) ? attempt(() => damage(fields, open), fields).slice(0, 4) : fields
  }),
)

await search(50, fc.tuple(feature, choice, byteDamage), ([name, which, damage]) =>
  round(name, () => {
    let left = which % 12
    garbleBatch = (batch) => (left-- === 0 ? { ...batch, frames: new Uint8Array(damage(batch.frames)) } : batch)
  }),
)

// Too rare to leave to chance: a place whose id is not equal to itself.
await search(1, fc.constant(Number.NaN), (id) =>
  round("entities", () => {
    garbleFrame = ([first, ...rest], type) => [type === 2 && first?.mailbox ? { ...first, id } : first, ...rest]
  }),
)

const misdirect = (node, name, [which, damage]) => {
  const [target, input, detail] = [attempt(() => damage(inputs[which % inputs.length], open))].flat()
  const operation = { name, constants: which & 1 ? [] : [input] }
  const session = node.session(which & 2 ? 1 : 2)
  if (attempt(() => session.request(operation, target, input, detail, { reply() {}, fail() {} }))) seen.add(name)
}

// A worker sends every service what was meant for another, garbled, while the feature's handles are alive.
const services = [...features.handlers.keys()]
let next = 0
await search(
  services.length,
  fc.tuple(feature, fc.array(fc.tuple(choice, valueDamage), { minLength: 8 })),
  ([name, calls]) => {
    const service = services[next++ % services.length]
    return round(name, () => {
      garbleFrame = (fields) => {
        const call = calls.pop()
        if (call) setImmediate(misdirect, nodes.get(3), service, call)
        return fields
      }
    })
  },
)

const unreached = services.filter((name) => !seen.has(name))
console.log(`\n${JSON.stringify({ unreached, findings: [...findings.values()], ...tally })}`)
process.exit(0)
