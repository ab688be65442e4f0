import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import { CONTROLLER } from "../base/ids.ts"
import { CodeRegistry } from "../cluster/CodeRegistry.ts"
import { JAVASCRIPT } from "../cluster/canRun.ts"
import { Modules } from "../cluster/Modules.ts"
import { importAll } from "../control/duties.ts"
import { Node } from "../kernel/Node.ts"
import { report } from "../kernel/outcome.ts"
import type { Platform } from "../kernel/Platform.ts"
import { request } from "../kernel/requests.ts"
import { LogForwarder } from "../observe/LogForwarder.ts"
import type { Seat } from "../plugins/Transport.ts"
import { JOIN } from "../protocol/membership.ts"
import { features } from "./features.ts"

const joinCluster = Effect.fnUntraced(function* (node: Node) {
  const { host, pid } = node.platform
  for (let imported = 0; ; ) {
    const application = {
      host,
      pid,
      language: node.get(CodeRegistry).guest?.language ?? JAVASCRIPT,
      offers: node.get(CodeRegistry).offers(),
      imported,
    }
    const { modules, logLevel, keepsCallSites, replica } = yield* request(node, CONTROLLER, JOIN, application)
    node.get(Modules).replica = replica
    node.context = Context.add(node.context, References.MinimumLogLevel, logLevel as LogLevel.LogLevel)
    node.keepsCallSites = keepsCallSites
    if (modules.length === 0) return
    const loaded = yield* Effect.exit(Effect.promise(() => importAll(node, modules)))
    if (loaded._tag === "Success") imported += modules.length
    // One that started by itself outlives the replica whose modules it was importing, and takes those of another.
    else if (replica !== undefined && node.hasLost(replica)) imported = 0
    else yield* loaded
  }
})

/** Makes a worker's node, which has yet to join. */
export const openWorker = ({ id, port, ledger, settings }: Seat, platform: Platform): Node => {
  const node = new Node({ id, progress: ledger, platform, limits: settings.limits, features })
  // One that keeps its output keeps Effect's own logger, which prints there.
  if (settings.forwardOutput || !settings.keepsOutput) {
    const loggers = new Set(settings.forwardOutput ? [node.get(LogForwarder).logger] : [])
    node.context = Context.add(node.context, References.CurrentLoggers, loggers)
  }
  node.connect(port, settings)
  return node
}

export const joinAsWorker = (node: Node): void => {
  node.fork(joinCluster(node)).addObserver((exit) => {
    if (exit._tag === "Failure") node.expel(node.id, `could not load its modules: ${report(Cause.squash(exit.cause))}`)
  })
}

/** Makes a worker's node, which then joins the cluster by itself. */
export const startWorker = (seat: Seat, platform: Platform): Node => {
  const node = openWorker(seat, platform)
  joinAsWorker(node)
  return node
}
