/** What the controller asks of a node. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { InvalidValue } from "../Errors.ts"
import { Background } from "../execution/Background.ts"
import { crashed, report } from "../execution/outcome.ts"
import type { Node } from "../node/Node.ts"
import { procedure, request, waitFor } from "../node/procedure.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"

/** Imports modules in turn, and answers with the names that the node then offers. */
export const importAll = async (node: Node, modules: ReadonlyArray<string>): Promise<Array<string>> => {
  for (const module of modules) {
    await node.library
      .import(module)
      .catch((thrown) => Promise.reject(crashed({ name: `import ${module}` }, node.id, thrown)))
  }
  return node.library.offers()
}

export const importModule = procedure<string, Array<string>>("import", (node, module, answer) => {
  importAll(node, [module]).then(
    (offers) => answer.reply(offers),
    (error) => answer.fail(error),
  )
})

/** Its answer shows that all which was sent before it has arrived. */
export const ping = procedure("ping", (_node, _input, answer) => answer.reply())

/** Answers when the node's own `send`s have ended, with whether there were any. */
export const finishSends = procedure<void, boolean>("finish-sends", (node, _input, answer) => {
  const background = node.part(Background)
  const others = Array.from(node.parts.values(), (part) => part.finishSends?.() ?? []).flat()
  const hadAny = background.calls.size + others.length > 0
  node.fork(Effect.all(others)).addObserver(() => background.whenDone(() => answer.reply(hadAny)))
})

const when = (listen: (listener: () => void) => void): Effect.Effect<void> =>
  waitFor<void, never>((answer) => listen(answer.reply))

/** Ends a node's work: by waiting for it and handing over what must stay or, when the cluster closes, by stopping it. */
export const windUp = Effect.fnUntraced(function* (node: Node, isClosing: boolean) {
  const { executor } = node
  const background = node.part(Background)
  executor.isRetiring = true
  if (isClosing) {
    background.cancelAll()
    executor.stopAll()
  }
  const handOver = () => Array.from(node.parts.values(), (part) => part.handOver?.() ?? Effect.void)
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
  const peers = isClosing ? [] : [...node.links.keys()].filter((peer) => peer !== CONTROLLER)
  yield* Effect.forEach(peers, (peer) => Effect.ignore(request(node, peer, ping, undefined)), {
    concurrency: "unbounded",
  })
})

export const leave = procedure<{ readonly isClosing: boolean }>("leave", (node, { isClosing }, answer, from) => {
  // Otherwise the controller would go on sending work, which would come back, for ever.
  if (from !== CONTROLLER) throw new InvalidValue({ message: "Only the controller can tell a node to leave." })
  node.fork(windUp(node, isClosing)).addObserver(() => answer.reply())
})

/** What one node is doing. Parts add fields of their own. */
export interface NodeStats {
  readonly id: WorkerId
  /** Live things that handles name. */
  readonly handles: number
  /** Calls that it has started so far. */
  readonly started: number
  readonly running: number
  /** Calls that wait there to start. */
  readonly queued: number
  /** Its own calls that wait for a worker. */
  readonly backlog: number
  readonly links: number
  readonly malformed: number
  readonly heapBytes: number
  readonly processBytes: number
}

export const statsOf = (node: Node): NodeStats => {
  const { id, handles, executor, dispatcher, links, malformed, parts, platform } = node
  return {
    ...Object.assign({}, ...Array.from(parts.values(), (part) => part.stats?.())),
    id,
    handles: handles.size,
    started: executor.started,
    running: executor.running.size,
    queued: executor.queued,
    backlog: dispatcher.queued,
    links: links.size,
    malformed,
    ...platform.memory(),
  }
}

export const nodeStats = procedure<void, NodeStats>("stats", (node, _input, answer) => answer.reply(statsOf(node)))
