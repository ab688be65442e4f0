import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import { report } from "../execution/outcome.ts"
import { importAll } from "../membership/duties.ts"
import { JAVASCRIPT } from "../membership/Member.ts"
import { join } from "../membership/requests.ts"
import type { Seat } from "../membership/Transport.ts"
import { CONTROLLER } from "../wire/Port.ts"
import { Node } from "./Node.ts"
import type { Platform } from "./Platform.ts"
import { request } from "./procedure.ts"
import { protocol } from "./protocol.ts"
import { Voice } from "./Voice.ts"

const joinCluster = Effect.fnUntraced(function* (node: Node) {
  const { host, pid } = node.platform
  for (let imported = 0; ; ) {
    const application = {
      host,
      pid,
      language: node.library.guest?.language ?? JAVASCRIPT,
      offers: node.library.offers(),
      imported,
    }
    const { modules, logLevel, keepsCallSites } = yield* request(node, CONTROLLER, join, application)
    node.context = Context.add(node.context, References.MinimumLogLevel, logLevel as LogLevel.LogLevel)
    node.keepsCallSites = keepsCallSites
    if (modules.length === 0) return
    yield* Effect.promise(() => importAll(node, modules))
    imported += modules.length
  }
})

/** Makes a worker's node, which has yet to join. */
export const openWorker = ({ id, port, ledger, settings }: Seat, platform: Platform): Node => {
  const node = new Node({ id, ledger, platform, limits: settings.limits, protocol })
  node.context = Context.add(
    node.context,
    References.CurrentLoggers,
    new Set(settings.forwardOutput ? [node.part(Voice).logger] : []),
  )
  node.connect(port)
  return node
}

export const joinAsWorker = (node: Node): void => {
  node.fork(joinCluster(node)).addObserver((exit) => {
    if (exit._tag === "Failure")
      node.members.expel(node.id, `could not load its modules: ${report(Cause.squash(exit.cause))}`)
  })
}

/** Makes a worker's node, which then joins the cluster by itself. */
export const startWorker = (seat: Seat, platform: Platform): Node => {
  const node = openWorker(seat, platform)
  joinAsWorker(node)
  return node
}
