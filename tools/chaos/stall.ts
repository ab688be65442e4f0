/**
 * A node keeps its event loop while a neighbour sends to it. It is released only once unrelated work on that neighbour
 * has given its results. So a result that waits for the node never comes, and a slow machine is not taken for a fault.
 * A node that computes reads no messages, so it speaks and listens by files.
 */
import assert from "node:assert/strict"
import { existsSync, writeFileSync } from "node:fs"
import { Effect, Fiber } from "effect"
import { Actor, Channel, Cluster, Parallel, Task, type WorkerId } from "tutti"
import { HANG_MILLIS } from "./protocol.ts"
import { square } from "./tasks.ts"

export interface Stall {
  readonly neighbour: WorkerId
  /** The start of the paths of its files. */
  readonly marks: string
  /** How long it goes on once the results have come. */
  readonly lingerMillis: number
}

const POLL_MILLIS = 20

/** Enough in a row for a sender to be let run ahead of the answers. */
const BURST = 50

const CONTROLLER = 1

type Step = "sent" | "watched" | "stalled" | "released"

const mark = (marks: string, step: Step): void => writeFileSync(`${marks}.${step}`, "")

const isMarked = (marks: string, step: Step): boolean => existsSync(`${marks}.${step}`)

const marked = (marks: string, step: Step) =>
  Effect.repeat(
    Effect.delay(
      Effect.sync(() => isMarked(marks, step)),
      POLL_MILLIS,
    ),
    { until: (is) => is },
  )

const Sink = Actor.make("sink", () => ({ take: (_item: number) => {} }))

const Echo = Actor.make("echo", () => ({ echo: async (item: number) => item }))

interface Inlets {
  readonly channel: Channel.Channel<number>
  /** A client hosts no actors. */
  readonly sink: Actor.RefOf<typeof Sink> | undefined
}

/** Sends before the stall and during it, and stays. */
const pester = Task.make("pester", ({ channel, sink, marks }: Inlets & Stall) =>
  Effect.gen(function* () {
    const send = (item: number) => Effect.all([sink?.tell.take(item) ?? Effect.void, Channel.put(channel, item)])
    for (let item = 0; item < BURST; item++) yield* send(item)
    mark(marks, "sent")
    yield* marked(marks, "stalled")
    yield* send(BURST)
    return yield* Effect.never
  }),
)

const unrelatedWork = Effect.fnUntraced(function* (on: WorkerId) {
  assert.equal(yield* Task.call(square, 3, { on }), 9)
  assert.deepEqual(yield* Parallel.map([1, 2, 3], square, { on }), [1, 4, 9])
  assert.equal(yield* (yield* Actor.spawn(Echo, undefined, { on })).ask.echo(7), 7)
}, Effect.scoped)

/** It runs on the controller, which is never lost, so the node is always released. */
const bystander = Task.make("bystander", ({ neighbour, marks, lingerMillis }: Stall) =>
  Effect.gen(function* () {
    mark(marks, "watched")
    yield* marked(marks, "stalled")
    const held = new Error(`Unrelated work on worker ${neighbour} waits for a node that computes.`)
    yield* Effect.timeoutOrElse(unrelatedWork(neighbour), {
      duration: HANG_MILLIS / 2,
      orElse: () => Effect.die(held),
    })
    yield* Effect.sleep(lingerMillis)
  }).pipe(Effect.ensuring(Effect.sync(() => mark(marks, "released")))),
)

const compute = (marks: string): void => {
  mark(marks, "stalled")
  const nothing = new Int32Array(new SharedArrayBuffer(4))
  while (!isMarked(marks, "released")) Atomics.wait(nothing, 0, 0, POLL_MILLIS)
}

/** Stalls the node on which it runs. */
export const stall = Effect.fnUntraced(function* (options: Stall, sink?: Inlets["sink"]) {
  const channel = yield* Channel.make<number>({ capacity: 100 * BURST })
  const pestering = yield* Effect.forkScoped(
    Task.call(pester, { ...options, channel, sink }, { on: options.neighbour }),
  )
  yield* Effect.raceFirst(marked(options.marks, "sent"), Fiber.join(pestering))
  const standingBy = yield* Effect.forkScoped(Task.call(bystander, options, { on: CONTROLLER }))
  yield* Effect.raceFirst(marked(options.marks, "watched"), Fiber.join(standingBy))
  compute(options.marks)
  yield* Fiber.join(standingBy)
}, Effect.scoped)

export const stallWorker = Task.make("stall", (options: Stall) =>
  Effect.scoped(
    Effect.gen(function* () {
      yield* stall(options, yield* Actor.spawn(Sink, undefined, { on: yield* Cluster.self }))
    }),
  ),
)
