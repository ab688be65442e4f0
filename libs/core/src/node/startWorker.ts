import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Logger from "effect/Logger"
import type * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import { portableCause, report } from "../execution/outcome.ts"
import { importAll } from "../membership/duties.ts"
import { JAVASCRIPT } from "../membership/Member.ts"
import type { LogRecord, StreamName } from "../membership/Output.ts"
import { join, log, output } from "../membership/requests.ts"
import type { Seat } from "../membership/Transport.ts"
import { seal } from "../wire/codec.ts"
import { CONTROLLER } from "../wire/Port.ts"
import { Node } from "./Node.ts"
import type { Platform } from "./Platform.ts"
import { request, tell } from "./procedure.ts"
import { protocol } from "./protocol.ts"

/** Sends what a worker wrote to the controller. It goes at once, since the worker may compute or die next. */
export const forwardOutput = (node: Node, stream: StreamName, text: string): void => {
  tell(node, CONTROLLER, output, [stream, text])
  node.link(CONTROLLER).flush()
}

/** Made by hand, since `effect/Logger` would add a third to every worker's start. */
const forwardingLogger = (node: Node) =>
  ({
    log({ logLevel, message, cause, fiber }: Logger.Options<unknown>): void {
      const parts = [message, cause.reasons.length > 0 ? Cause.pretty(cause) : []].flat()
      const annotations = Object.entries(fiber.getRef(References.CurrentLogAnnotations))
      const record: LogRecord = {
        level: logLevel as LogLevel.Severity,
        message: parts.map((part) => (part instanceof Error ? report(part) : portableCause(part))),
        annotations: Object.fromEntries(
          annotations.map(([key, value]) => [key, value instanceof Error ? String(value) : portableCause(value)]),
        ),
      }
      tell(node, CONTROLLER, log, seal(record, "log"))
      node.link(CONTROLLER).flush()
    },
  }) as Logger.Logger<unknown, void>

const joinCluster = Effect.fnUntraced(function* (node: Node) {
  const { host, pid } = node.platform
  for (let imported = 0; ; ) {
    const application = { host, pid, language: JAVASCRIPT, offers: node.library.offers(), imported }
    const { modules, logLevel, keepsCallSites } = yield* request(node, CONTROLLER, join, application)
    node.context = Context.add(node.context, References.MinimumLogLevel, logLevel as LogLevel.LogLevel)
    node.keepsCallSites = keepsCallSites
    if (modules.length === 0) return
    yield* Effect.promise(() => importAll(node, modules))
    imported += modules.length
  }
})

/** Makes a worker's node, which then joins the cluster by itself. */
export const startWorker = ({ id, port, ledger, settings }: Seat, platform: Platform): Node => {
  const node = new Node({ id, ledger, platform, limits: settings.limits, protocol })
  node.context = Context.add(
    node.context,
    References.CurrentLoggers,
    new Set(settings.forwardOutput ? [forwardingLogger(node)] : []),
  )
  node.connect(port)
  node.fork(joinCluster(node)).addObserver((exit) => {
    if (exit._tag === "Failure")
      node.members.expel(id, `could not load its modules: ${report(Cause.squash(exit.cause))}`)
  })
  return node
}
