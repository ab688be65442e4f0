import { hostname } from "node:os"
import { performance } from "node:perf_hooks"
import type * as Context from "effect/Context"
import type { CodeSource, Platform } from "#core"
import { storage } from "./storage.ts"

/** Node turns a longer timer into one of 1 ms. */
const MAX_TIMER_MILLIS = 2 ** 31 - 1

/** The real world, for one node. */
export const nodePlatform = (code: CodeSource, context: Context.Context<never>): Platform => ({
  now: () => performance.now(),
  defer: (run) => void setImmediate(run),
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
  busyMillis: () => performance.eventLoopUtilization().active,
  code,
  storage,
  terminal: {
    write: (stream, text) => void process[stream].write(text),
    columns: () => (process.stderr.isTTY ? process.stderr.columns || 80 : undefined),
  },
})
