/** What nodes ask of the controller. */
import * as Context from "effect/Context"
import * as References from "effect/References"
import { TIMER_ADVICE } from "../actors/worker/Timer.ts"
import { LaunchFailed, NoWorkers, WorkerLost } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { CodeRegistry } from "../cluster/CodeRegistry.ts"
import { JAVASCRIPT } from "../cluster/canRun.ts"
import { definitionOf } from "../cluster/definitions.ts"
import { Members } from "../cluster/Members.ts"
import { serializeError } from "../codec/codec.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import { ask, serve } from "../kernel/requests.ts"
import { isRepeatedOptionWarning } from "../kernel/unknownOptions.ts"
import { ACTOR_TIMERS } from "../protocol/actors.ts"
import { ADD, ATTACH, FIND_TASK, FOLLOW, IMPORT, JOIN, LOAD, REMOVE } from "../protocol/membership.ts"
import { EXPEL, WARNING, WATCH } from "../protocol/node.ts"
import { LOG, OUTPUT } from "../protocol/observe.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { controller } from "./Controller.ts"

const join = serve(JOIN, (node, { imported, host, pid, language, offers }, answer, from) => {
  const modules = language === JAVASCRIPT ? controller(node).modules.slice(imported) : []
  answer.reply({
    modules,
    logLevel: Context.get(node.context, References.MinimumLogLevel),
    keepsCallSites: node.keepsCallSites,
  })
  if (modules.length === 0) controller(node).join(from, { host, pid, language, offers })
})

const attach = serve(ATTACH, (node, _input, answer, from) => {
  controller(node).attach(from)
  answer.reply()
})

const follow = serve(FOLLOW, (node, _input, answer) => {
  answer.item?.(node.get(Members).snapshot())
  return node.get(Members).listen((change) => answer.item?.([change]))
})

const watch = serve(WATCH, (node, peer, answer, from) =>
  controller(node).watch(peer, (error, evidenceFor) =>
    answer.reply({ error: serializeError(error), evidence: evidenceFor?.(from) }),
  ),
)

const expel = serve(EXPEL, (node, { worker, reason }, answer, from) => {
  // Nobody can stop the controller, so the node that cannot read it goes instead.
  const [culprit, why] =
    worker === CONTROLLER ? [from, `was stopped, since the controller ${reason}`] : [worker, reason]
  if (culprit === CONTROLLER) node.warn(`The controller ${reason}.`)
  else
    controller(node).stop(culprit, {
      reason: why,
      replace: true,
      isFault: !controller(node).admitted.get(culprit)?.member,
    })
  answer.reply()
})

const add = serve(ADD, (node, launch, answer) => {
  const { launches, isClosing } = controller(node)
  if (isClosing) throw new LaunchFailed({ message: "No worker can be added, since the cluster has closed." })
  const underway = launches.start(launch, {
    joined: (workers) => answer.reply(workers),
    fail: (error) => answer.fail(error),
  })
  return () => launches.giveUp(underway)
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
  const stranger = workers.find((worker) => !roster.hasKnown(worker))
  if (stranger !== undefined) {
    throw new NoWorkers({
      message: `There is no worker ${stranger} to remove. Cluster.workers lists those that there are.`,
    })
  }
  whenAll(workers, answer, (worker, done) => {
    roster.watch(worker, done)
    roster.retire(worker, { reason: "was removed", graceMillis, replace: false })
  })
})

const load = serve(LOAD, (node, { module, on }, answer) => {
  const roster = controller(node)
  const importOn = (workers: ReadonlyArray<WorkerId>, done: Pending<void>): void =>
    whenAll(workers, done, (worker, imported) =>
      ask(node, worker, IMPORT, module, {
        reply(offers) {
          roster.offer(worker, offers)
          imported()
        },
        fail: (error) => (!on && error instanceof WorkerLost ? imported() : answer.fail(error)),
      }),
    )
  if (on) return importOn(on, answer)
  const present = () =>
    [...node.get(Members).takers()].filter(({ language }) => language === JAVASCRIPT).map(({ id }) => id)
  // A module is promised to later workers only once it has loaded, or a broken one would keep them all from joining.
  const first = present()
  importOn(first, {
    reply() {
      if (!roster.modules.includes(module)) roster.modules.push(module)
      importOn(
        present().filter((worker) => !first.includes(worker)),
        answer,
      )
    },
    fail: (error) => answer.fail(error),
  })
})

const findTask = serve(FIND_TASK, (node, name, answer) => {
  const definition = definitionOf("task", name)
  answer.reply(definition && node.get(CodeRegistry).referenceTo(definition))
})

const output = serve(OUTPUT, (node, [stream, text], _answer, from) => controller(node).output.write(from, stream, text))

const log = serve(LOG, (node, record, _answer, from) => controller(node).output.log(from, record))

const warning = serve(WARNING, (node, message, _answer, from) => {
  if (!isRepeatedOptionWarning(message)) controller(node).warn(`Worker ${from}: ${message}`)
})

const watchTimers = serve(ACTOR_TIMERS, (node, actor, _answer, from) => {
  const cluster = controller(node)
  return (lost) => {
    if (lost && !cluster.isClosing && !node.isClosed)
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
  findTask,
  output,
  log,
  warning,
  watchTimers,
]
