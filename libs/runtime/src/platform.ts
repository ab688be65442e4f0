import { hostname } from "node:os"
import { performance } from "node:perf_hooks"
import type * as Context from "effect/Context"
import type { WorkerSettings } from "tutti/plugin"
import type { Platform } from "#core"
import { whenFlushed } from "#host/threads"
import type { FileCode } from "./code.ts"
import { reflection } from "./reflection/index.ts"
import { storageIn } from "./storage.ts"

/** Node turns a longer timer into one of 1 ms. */
const MAX_TIMER_MILLIS = 2 ** 31 - 1

const RESOLVED = Promise.resolve()

/** The `Platform` of a real node. The simulation has its own. `settings` are those of a worker. */
export const nodePlatform = (code: FileCode, context: Context.Context<never>, settings?: WorkerSettings): Platform => ({
  now: () => performance.now(),
  date: Date.now,
  pollMillis: 1000,
  defer: (run) => void setImmediate(run),
  // A tick that a microtask asks for comes after all the other microtasks.
  afterMicrotasks: (run) => void RESOLVED.then(() => process.nextTick(run)),
  after(millis, run) {
    const timer = setTimeout(run, Math.min(millis, MAX_TIMER_MILLIS))
    return () => clearTimeout(timer)
  },
  context,
  host: hostname(),
  pid: process.pid,
  memory() {
    const { heapUsed, rss } = process.memoryUsage()
    return { heapBytes: heapUsed, processBytes: rss }
  },
  takeInventory: (answer) =>
    void import("./inventory/index.ts").then(({ takeInventory }) => takeInventory()).then(answer.reply, answer.fail),
  busyMillis: () => performance.eventLoopUtilization().active,
  loadMemory: async () => (await import("./memory.ts")).machineMemory(settings),
  directory: code.start.path,
  code,
  reflection,
  storage: storageIn(code.start),
  terminal: {
    write: (stream, text) => void process[stream].write(text),
    whenFlushed: (stream, done) => whenFlushed(process[stream], done),
    columns: () => (process.stderr.isTTY ? process.stderr.columns || 80 : undefined),
  },
})
