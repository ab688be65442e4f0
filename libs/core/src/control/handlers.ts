/** What nodes ask of the controller. Most of it becomes an event of the control plane. */
import * as Context from "effect/Context"
import * as References from "effect/References"
import { TIMER_ADVICE } from "../actors/worker/Timer.ts"
import type { Cancel } from "../base/Cancel.ts"
import { NoWorkers, WorkerLost } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import { JAVASCRIPT } from "../cluster/canRun.ts"
import { Members } from "../cluster/Members.ts"
import { Modules } from "../cluster/Modules.ts"
import { serializeError } from "../codec/codec.ts"
import { Durable } from "../durable/Durable.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve } from "../kernel/requests.ts"
import { isRepeatedOptionWarning } from "../kernel/unknownOptions.ts"
import {
  ACTOR_CLAIM_NAME,
  ACTOR_FIND_NAME,
  ACTOR_FREE_NAME,
  ACTOR_LOCATE_SHARD,
  ACTOR_TIMERS,
} from "../protocol/actors.ts"
import { FIND_ACTOR } from "../protocol/code.ts"
import { JOBS } from "../protocol/durable.ts"
import {
  ADD,
  ATTACH,
  FIND_TASK,
  FOLLOW,
  IMPORT,
  JOIN,
  LOAD,
  type ProgramSettings,
  REMOVE,
} from "../protocol/membership.ts"
import { EXPEL, WARNING, WATCH } from "../protocol/node.ts"
import { LOG, OUTPUT } from "../protocol/observe.ts"
import type { Reference } from "../protocol/tasks.ts"
import { TOPIC_BORROW, TOPIC_ENLIST } from "../protocol/topics.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { controller } from "./Controller.ts"
import { findInProgram } from "./findInProgram.ts"
import { lossOf } from "./machine/membership.ts"
import { replicaFor } from "./machine/replicas.ts"
import { Output } from "./Output.ts"

export const settingsOf = (node: Node, modules: ReadonlyArray<string>): ProgramSettings => ({
  modules: [...modules],
  logLevel: Context.get(node.context, References.MinimumLogLevel),
  keepsCallSites: node.keepsCallSites,
})

const join = serve(JOIN, (node, { imported, host, pid, language, offers }, answer, from) => {
  const { state } = controller(node)
  const welcome = (settings: ProgramSettings, replica?: WorkerId): void => {
    const modules = language === JAVASCRIPT ? settings.modules.slice(imported) : []
    const reply = () => answer.reply({ ...settings, modules, replica })
    if (language === JAVASCRIPT) node.get(Modules).announce(from)
    // Work must not overtake the reply, and the reply must not overtake a coordinator's deposit.
    if (!state.settings.term) reply()
    if (modules.length === 0)
      controller(node).dispatch({ type: "joined", id: from, about: { host, pid, language, offers } })
    if (state.settings.term) reply()
  }
  if (!state.settings.term) return welcome(settingsOf(node, state.modules))
  // A coordinator has no settings of its own, and a worker that started by itself may come before any replica.
  return node.get(Members).until(
    () => replicaFor(state, from),
    ({ id, info }) => welcome(info.settings, id),
  )
})

const attach = serve(ATTACH, (node, _input, answer, from) => {
  if (controller(node).state.isClosing)
    throw new NoWorkers({ message: "The cluster is closing, and takes no more clients. Connect once it runs again." })
  controller(node).dispatch({ type: "attached", id: from })
  answer.reply()
})

const follow = serve(FOLLOW, (node, _input, answer) => {
  const { followers } = controller(node)
  answer.item?.(node.get(Members).snapshot())
  followers.add(answer)
  return () => void followers.delete(answer)
})

const watch = serve(WATCH, (node, id, answer, from) => {
  const { crashRecords } = controller(node)
  const reply = (error: Error) => answer.reply({ error: serializeError(error), evidence: crashRecords.get(id)?.(from) })
  return controller(node).request({ type: "watch", id }, { reply, fail: reply })
})

const expel = serve(EXPEL, (node, { worker, reason }, answer, from) => {
  controller(node).dispatch({ type: "expel", id: worker, reason, by: from })
  answer.reply()
})

const add = serve(ADD, (node, launch, answer, from) => {
  const { state } = controller(node)
  // With no replica left, the launch names one that is gone, and so is refused.
  const replica = state.settings.term && { replica: replicaFor(state, from)?.id ?? from }
  return controller(node).request({ type: "launch", launch: { ...launch, ...replica } }, answer)
})

/** Answers once `done` has been called for each item. */
const whenAll = <A>(
  items: ReadonlyArray<A>,
  answer: Pending<void>,
  start: (item: A, done: () => void) => void,
): void => {
  let left = items.length
  if (left === 0) answer.reply()
  for (const item of items) start(item, () => --left === 0 && answer.reply())
}

const remove = serve(REMOVE, (node, { workers, graceMillis }, answer) => {
  const roster = controller(node)
  const stranger = workers.find((worker) => !roster.state.admitted.has(worker) && !lossOf(roster.state, worker))
  if (stranger !== undefined) {
    throw new NoWorkers({
      message: `There is no worker ${stranger} to remove. Cluster.workers lists those that there are.`,
    })
  }
  whenAll(workers, answer, (worker, done) => {
    roster.request({ type: "watch", id: worker }, { reply: done, fail: done })
    roster.retire(worker, { reason: "was removed", graceMillis, replace: false })
  })
})

/** In a replicated cluster the module is for the workers of one replica, and for those that joined by themselves. */
const load = serve(LOAD, (node, { module, on }, answer, from) => {
  const roster = controller(node)
  const replica = replicaFor(roster.state, from)?.id
  if (replica === undefined) node.get(Modules).willLoad(module)
  const importOn = (workers: ReadonlyArray<WorkerId>, done: Pending<void>): void =>
    whenAll(workers, done, (worker, imported) =>
      ask(node, worker, IMPORT, module, {
        reply(offers) {
          roster.dispatch({ type: "offered", id: worker, offers })
          imported()
        },
        fail: (error) => (!on && error instanceof WorkerLost ? imported() : answer.fail(error)),
      }),
    )
  if (on) return importOn(on, answer)
  const present = () =>
    [...node.get(Members).takers()]
      .filter((member) => member.language === JAVASCRIPT && (member.replica ?? replica) === replica)
      .map(({ id }) => id)
  // A module is promised to later workers only once it has loaded, or a broken one would keep them all from joining.
  const first = present()
  importOn(first, {
    reply() {
      roster.dispatch({ type: "moduleLoaded", module, replica })
      importOn(
        present().filter((worker) => !first.includes(worker)),
        answer,
      )
    },
    fail: (error) => answer.fail(error),
  })
})

const claimName = serve(ACTOR_CLAIM_NAME, (node, actor, answer) => {
  const cancel = controller(node).request({ type: "claimName", actor }, answer)
  node.get(Durable).loaded?.nameWasClaimed(node, actor.name!)
  return cancel
})

const freeName = serve(ACTOR_FREE_NAME, (node, actor, answer) => {
  controller(node).dispatch({ type: "freeName", actor })
  answer.reply()
})

const findName = serve(ACTOR_FIND_NAME, (node, { actor, name }, answer) =>
  controller(node).request({ type: "findName", actor, name }, answer),
)

const locateShard = serve(ACTOR_LOCATE_SHARD, (node, { code, shard, stale }, answer) => {
  const locate = (code: Reference) => controller(node).request({ type: "locateShard", code, shard, stale }, answer)
  if (code.name === JOBS) return node.get(Durable).use(() => locate(code), answer)
  if (code.modules) return locate(code)
  let cancel: Cancel | undefined
  const stopFinding = findInProgram(node, "actor", code.name, (own) => {
    cancel = locate(own ? { ...own, isDeclared: true } : code)
  })
  return () => (cancel ?? stopFinding)()
})

const borrowList = serve(TOPIC_BORROW, (node, topic, answer, borrower) =>
  controller(node).request({ type: "borrowList", topic, borrower }, answer),
)

const subscribe = serve(TOPIC_ENLIST, (node, [topic, subscriber], answer) =>
  controller(node).request({ type: "subscribe", topic, subscriber }, answer),
)

const findTask = serve(FIND_TASK, (node, name, answer) => findInProgram(node, "task", name, (it) => answer.reply(it)))

const findActor = serve(FIND_ACTOR, (node, name, answer) =>
  findInProgram(node, "actor", name, (it) => answer.reply(it)),
)

const output = serve(OUTPUT, (node, [stream, text], _answer, from) => node.get(Output).write(from, stream, text))

const log = serve(LOG, (node, record, _answer, from) => node.get(Output).log(from, record))

const warning = serve(WARNING, (node, message, _answer, from) => {
  if (!isRepeatedOptionWarning(message)) node.warn(`Worker ${from}: ${message}`)
})

const watchTimers = serve(ACTOR_TIMERS, (node, actor, _answer, from) => {
  const { state } = controller(node)
  return (lost) => {
    if (lost && !state.isClosing && !node.isClosed)
      node.warn(`Timers of "${actor}" were dropped with worker ${from}, which ${lost.reason}. ${TIMER_ADVICE}`)
  }
})

export const controllerHandlers: ReadonlyArray<MessageHandler> = [
  join,
  attach,
  follow,
  watch,
  expel,
  add,
  remove,
  load,
  claimName,
  freeName,
  findName,
  locateShard,
  borrowList,
  subscribe,
  findTask,
  findActor,
  output,
  log,
  warning,
  watchTimers,
]
