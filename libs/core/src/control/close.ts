import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { Members } from "../cluster/Members.ts"
import type { Node } from "../kernel/Node.ts"
import { request, waitFor, within } from "../kernel/requests.ts"
import type { Cluster } from "../kernel/service.ts"
import { CLOSING, FINISH_SENDS, LEAVE } from "../protocol/membership.ts"
import { Call } from "../tasks/caller/Call.ts"
import { Controller } from "./Controller.ts"

/** Even when `send`s have used up the deadline, idle workers get this long to release their layers. */
const MIN_LEAVE_MILLIS = 1000

/** How long clients that will come back get for the requests that they have under way. */
const CLIENTS_MILLIS = 1000

const everyNode = (node: Node): Array<WorkerId> => [
  CONTROLLER,
  ...node.get(Members).workers.keys(),
  ...node.get(Members).leaving.keys(),
]

const noLongerThan = (
  node: Node,
  millis: number,
  effect: Effect.Effect<unknown, never, Cluster>,
): Effect.Effect<unknown> =>
  within<void>(node, Math.max(0, millis), (done) => node.fork(effect).addObserver(() => done()))

/** A sent task may send more, from any node, so it takes one round in which nobody had any. */
const allSends = (node: Node): Effect.Effect<void> =>
  Effect.flatMap(
    Effect.forEach(
      everyNode(node),
      (id) => Effect.orElseSucceed(request(node, id, FINISH_SENDS, undefined), () => false),
      { concurrency: "unbounded" },
    ),
    (hadAny) => (hadAny.includes(true) && !node.isClosed ? Effect.suspend(() => allSends(node)) : Effect.void),
  )

const warnOfStragglers = (node: Node, stragglers: ReadonlySet<WorkerId>, millis: number): void => {
  for (const worker of stragglers) {
    const calls = [...(node.sessions.get(worker)?.pending.values() ?? [])].filter((pending) => pending instanceof Call)
    const names = [...new Set(calls.map((call) => `"${call.task.name}"`))].join(", ") || "a task or a finalizer"
    node.warn(
      `Worker ${worker} was still running ${names} when the cluster had been closing for ${millis / 1000} s, and is being ended by force. Have long work check \`stopped()\` or \`signal\`, or raise \`closeTimeout\`.`,
    )
  }
}

/** Winds the cluster up within its deadline. The transport's scope then ends the workers. */
export const closeCluster = Effect.fnUntraced(function* (
  node: Node,
  closeTimeoutMillis: number,
  waitsForSends: boolean,
) {
  const controller = node.get(Controller)
  const deadline = node.now() + closeTimeoutMillis
  if (waitsForSends) yield* noLongerThan(node, closeTimeoutMillis, allSends(node))

  // Clients hear of it before anything is refused them, and so know to wait for the next cluster.
  const clients = [...controller.state.admitted.values()].filter(({ isClient }) => isClient)
  const told = clients.map(({ id }) => node.fork(request(node, id, CLOSING, undefined)))
  yield* waitFor<unknown, never>((answer) => controller.request({ type: "close" }, answer))
  if (told.length > 0) yield* noLongerThan(node, Math.min(CLIENTS_MILLIS, closeTimeoutMillis), Fiber.awaitAll(told))
  controller.output.makeRoom()
  const stragglers = new Set(everyNode(node))
  const leaveOne = (id: WorkerId) =>
    Effect.andThen(
      Effect.ignore(request(node, id, LEAVE, { isClosing: true })),
      Effect.sync(() => stragglers.delete(id)),
    )
  const patience = Math.max(deadline - node.now(), Math.min(MIN_LEAVE_MILLIS, closeTimeoutMillis))
  yield* noLongerThan(node, patience, Effect.forEach([...stragglers], leaveOne, { concurrency: "unbounded" }))
  warnOfStragglers(node, stragglers, closeTimeoutMillis)
  for (const id of controller.state.admitted.keys()) controller.output.end(id)
  yield* Effect.ignoreCause(Scope.close(node.lastScope, Exit.void))
  node.close()
})
