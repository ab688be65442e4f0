/** A thread that was started to be a worker. */
import * as Context from "effect/Context"
import type { Seat } from "tutti/plugin"
import { MetricForwarder, startWorker, traceOrigins, warnOfOptionsThrough } from "#core"
import { guestSeat } from "#host/threads"
import { captureOutput } from "./captureOutput.ts"
import type { FileCode } from "./code.ts"
import { nodePlatform } from "./platform.ts"
import { provideRunningImports } from "./sources/running.ts"
import { WorkerSources } from "./sources/WorkerSources.ts"

export const runWorker = async (seat: Seat, code: FileCode): Promise<void> => {
  const guest = guestSeat()
  const sources = new WorkerSources(code)
  traceOrigins((definition) => sources.originOf(definition))
  provideRunningImports((importer, specifier) => sources.importOf(importer, specifier))
  const node = guest
    ? (await import("./foreign/adapter.ts")).runAdapter(seat, guest, code, sources)
    : startWorker(seat, { ...nodePlatform(code, Context.empty(), seat.settings), sources })
  warnOfOptionsThrough(node)
  code.start.warn = (message) => node.warn(message)
  captureOutput(node, seat.settings)
  const metrics = node.get(MetricForwarder)
  metrics.start()
  process.on("exit", metrics.send)
  // The answers of calls that ended earlier in this turn must not go down with a task that exits.
  process.on("exit", () => node.flusher.workEnded())
}
