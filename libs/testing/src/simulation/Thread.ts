/** The simulated thread of one node: its event loop, and the clock, scheduler and randomness that its fibers get. */
import { isAbsolute, resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import type { CodeSource, Platform, Storage } from "#core"
import { reflection } from "#reflection"
import { Loop } from "./Loop.ts"
import type { Draw } from "./random.ts"
import type { Timeline } from "./Timeline.ts"

/** About what an immediate costs. Were it free, a fiber that only ever yields would stop the clock. */
const TURN_MILLIS = 0.002

/** What every simulated host finds. The option `resources` can say otherwise. */
const HOST_CPUS = 8
const HOST_BYTES = 32e9

/** The thread on which a fiber runs, in a simulation. */
export const CurrentThread = Context.Reference<Thread | undefined>("tutti/testing/Thread", {
  defaultValue: () => undefined,
})

/** Waits for news from another thread, and goes on in this one's own time. */
export const hearFrom = (listen: (done: () => void) => unknown): Effect.Effect<void> =>
  Effect.flatMap(Effect.service(CurrentThread), (thread) =>
    Effect.callback((resume) => void listen(() => thread!.post(() => resume(Effect.void)))),
  )

/** All nodes share this realm's modules, so no copy can differ. */
const sharedCode = (timeline: Timeline): CodeSource => ({
  resolve(module) {
    if (module instanceof URL || module.startsWith("file:")) return fileURLToPath(module)
    return module.startsWith(".") ? resolve(module) : module
  },
  identify: () => undefined,
  import: (module) => timeline.hold(import(isAbsolute(module) ? pathToFileURL(module).href : module)),
  isEntry: () => false,
})

export class Thread extends Loop {
  /** What makes a fiber one of this thread's. */
  readonly services: Context.Context<never>
  readonly clock = this.#clock()
  /** What fibers have scheduled and has not run. */
  readonly #turns = new Set<() => void>()

  constructor(timeline: Timeline, draw: Draw) {
    super(timeline)
    this.services = Context.make(CurrentThread, this).pipe(
      Context.add(Clock.Clock, this.clock),
      Context.add(Scheduler.Scheduler, new Scheduler.MixedScheduler("async", (run) => this.#schedule(run))),
      Context.add(Random.Random, {
        nextDoubleUnsafe: draw,
        nextIntUnsafe: () => Math.floor((2 * draw() - 1) * 2 ** 21) * 2 ** 32 + Math.floor(draw() * 2 ** 32),
      }),
    )
  }

  override enter(run: () => void): void {
    super.enter(() => {
      this.timeline.awaitPromises()
      run()
    })
  }

  platform(host: string, pid: number, context: Context.Context<never>, storage: Storage): Platform {
    return {
      now: () => this.now,
      date: () => this.clock.currentTimeMillisUnsafe(),
      // No other program shares the store, and a year of simulated time must not take long.
      pollMillis: 3_600_000,
      whileLoading: (module) => this.timeline.hold(module),
      defer: (run) => void this.after(TURN_MILLIS, run),
      afterMicrotasks: (run) => void this.after(0, run),
      after: (millis, run) => this.after(millis, run),
      context: Context.merge(context, this.services),
      host,
      pid,
      storage,
      memory: () => ({ heapBytes: 0, processBytes: 0 }),
      takeInventory: (answer) =>
        answer.reply({
          host,
          cpus: { id: `${host} cpus`, amount: HOST_CPUS },
          memory: { id: `${host} memory`, amount: HOST_BYTES },
          gpus: [],
        }),
      code: sharedCode(this.timeline),
      reflection,
      terminal: { write: (stream, text) => void process[stream].write(text), columns: () => undefined },
    }
  }

  /** The timeline has stopped. The program's fibers outlive it, so the real event loop takes them over. */
  release(): void {
    for (const run of this.#turns) setImmediate(run)
  }

  #schedule(run: () => void): () => void {
    const turn = (): void => void (this.#turns.delete(turn) && run())
    this.#turns.add(turn)
    if (this.timeline.isStopped) setImmediate(turn)
    else this.after(TURN_MILLIS, turn)
    return () => void this.#turns.delete(turn)
  }

  /** It begins at 0, as Effect's test clock does. */
  #clock(): Clock.Clock {
    const millis = () => Math.floor(this.now + this.timeline.wallOffset)
    const wallNanos = () => nanos() + BigInt(this.timeline.wallOffset) * 1_000_000n
    const nanos = () => BigInt(Math.floor(this.now * 1e6))
    return {
      currentTimeMillisUnsafe: millis,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanosUnsafe: wallNanos,
      currentTimeNanos: Effect.sync(wallNanos),
      monotonicTimeNanosUnsafe: nanos,
      monotonicTimeNanos: Effect.sync(nanos),
      sleep: (duration) =>
        Effect.callback((resume) =>
          Effect.sync(this.after(Math.max(TURN_MILLIS, Duration.toMillis(duration)), () => resume(Effect.void))),
        ),
    }
  }
}
