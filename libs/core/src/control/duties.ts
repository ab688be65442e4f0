/** What the controller asks of a node. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { InvalidValue } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { CodeRegistry } from "../cluster/CodeRegistry.ts"
import { Members } from "../cluster/Members.ts"
import { Modules } from "../cluster/Modules.ts"
import { Contact } from "../kernel/Contact.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { crashed, report } from "../kernel/outcome.ts"
import { request, serve, waitFor } from "../kernel/requests.ts"
import { ACTIVITY, CLOSING, FINISH_SENDS, IMPORT, LEAVE, type LoadReport } from "../protocol/membership.ts"
import { PING } from "../protocol/node.ts"
import { type NodeStats, STATS } from "../protocol/observe.ts"
import { Background } from "../tasks/caller/Background.ts"
import { Dispatcher } from "../tasks/caller/Dispatcher.ts"
import { Executor } from "../tasks/worker/Executor.ts"

/** Imports modules in turn, and answers with the names that the node then offers. */
export const importAll = async (node: Node, modules: ReadonlyArray<string>): Promise<Array<string>> => {
  for (const module of modules) {
    await node
      .get(Modules)
      .load(module)
      .catch((thrown) => Promise.reject(crashed({ name: `import ${module}` }, node.id, thrown)))
  }
  return node.get(CodeRegistry).offers()
}

const importModule = serve(IMPORT, (node, module, answer) => {
  importAll(node, [module]).then(
    (offers) => answer.reply(offers),
    (error) => answer.fail(error),
  )
})

const finishSends = serve(FINISH_SENDS, (node, _input, answer) => {
  const background = node.get(Background)
  const others = Array.from(node.components.values(), (component) => component.finishSends?.() ?? []).flat()
  const hadAny = background.calls.size + others.length > 0
  node.fork(Effect.all(others)).addObserver(() => background.whenDone(() => answer.reply(hadAny)))
})

const when = (listen: (listener: () => void) => void): Effect.Effect<void> =>
  waitFor<void, never>((answer) => listen(answer.reply))

/** Ends a node's work: by waiting for it and handing over what must stay or, when the cluster closes, by stopping it. */
export const windUp = Effect.fnUntraced(function* (node: Node, isClosing: boolean) {
  const executor = node.get(Executor)
  const background = node.get(Background)
  executor.isRetiring = true
  if (isClosing) {
    background.cancelAll()
    executor.stopAll()
  }
  const handOver = () => Array.from(node.components.values(), (component) => component.handOver?.() ?? Effect.void)
  yield* when((done) => executor.whenIdle(done))
  if (!isClosing) {
    yield* when((done) => background.whenDone(done))
    yield* Effect.all(handOver(), { concurrency: "unbounded", discard: true })
  }
  yield* Effect.catchCause(Scope.close(node.scope, Exit.void), (cause) =>
    Effect.sync(() => node.warn(`A finalizer failed as the node left: ${report(Cause.squash(cause))}`)),
  )
  if (node.id !== CONTROLLER) yield* Effect.ignoreCause(Scope.close(node.lastScope, Exit.void))
  // A peer ignores a node as soon as the controller says that it has left, so its last answers must be there first.
  const peers = isClosing ? [] : [...node.sessions.keys()].filter((peer) => peer !== CONTROLLER)
  yield* Effect.forEach(peers, (peer) => Effect.ignore(request(node, peer, PING, undefined)), {
    concurrency: "unbounded",
  })
})

/** A new coordinator repeats its predecessor's request, and is answered when that one would have been. */
class Departure {
  windingUp: Fiber.Fiber<void> | undefined
}

const leave = serve(LEAVE, (node, { isClosing }, answer, from) => {
  // Otherwise the controller would go on sending work, which would come back, for ever.
  if (from !== CONTROLLER) throw new InvalidValue({ message: "Only the controller can tell a node to leave." })
  const departure = node.get(Departure)
  if (isClosing || !departure.windingUp) departure.windingUp = node.fork(windUp(node, isClosing))
  departure.windingUp.addObserver(() => answer.reply())
})

const closing = serve(CLOSING, (node, _input, answer) => {
  node.get(Contact).set({ status: "closed", reason: "The cluster has closed." })
  if (node.reconnector) node.reconnector.whenQuiet(() => answer.reply())
  else answer.reply()
})

export const statsOf = (node: Node): NodeStats => {
  const { id, handles, sessions, malformed, components, platform } = node
  const executor = node.get(Executor)
  const dispatcher = node.get(Dispatcher)
  return {
    heldBytes: 0,
    spilledBytes: 0,
    fetchedBytes: 0,
    ...Object.assign({}, ...Array.from(components.values(), (component) => component.stats?.())),
    id,
    handles: handles.size,
    started: executor.started,
    running: executor.running.size,
    queued: executor.queued,
    backlog: dispatcher.queued,
    links: sessions.size,
    malformed,
    ...platform.memory(),
  }
}

const nodeStats = serve(STATS, (node, _input, answer) => answer.reply(statsOf(node)))

export const activityOf = (node: Node): LoadReport => {
  const { handles, sessions } = node
  const executor = node.get(Executor)
  const dispatcher = node.get(Dispatcher)
  // Not every request is a call: one may be loading a module. The request that asks this is among them.
  const otherRequests = [...sessions.values()].reduce((sum, session) => sum + session.serving.size, 0) - 1
  const work = executor.running.size + executor.queued + node.get(Background).calls.size
  return {
    started: executor.started,
    isNeeded: work > 0 || otherRequests > 0 || handles.holdsAnything,
    backlog: dispatcher.backlog + node.get(Members).shortfall,
    wants: [...dispatcher.wants, ...node.get(Members).wants],
    pooled: [...dispatcher.pools].flatMap(({ label, free }) => (label === undefined ? [...free.keys()] : [])),
  }
}

/** The workers to which this node has calls out. */
export const busyWorkers = (node: Node): Set<WorkerId> =>
  new Set([...node.get(Members).workers.keys()].filter((id) => node.get(Dispatcher).loadOf(id) > 0))

const activity = serve(ACTIVITY, (node, _input, answer) => answer.reply(activityOf(node)))

export const dutyHandlers: ReadonlyArray<MessageHandler> = [
  importModule,
  finishSends,
  leave,
  closing,
  nodeStats,
  activity,
]
