/** What nodes ask of the controller. */
import * as Context from "effect/Context"
import * as References from "effect/References"
import { definitionOf } from "../code/definitions.ts"
import type { Reference } from "../code/Work.ts"
import { LaunchFailed, NoWorkers, WorkerLost } from "../Errors.ts"
import { ask, procedure } from "../node/procedure.ts"
import { isRepeatedOptionWarning } from "../settings/unknownOptions.ts"
import { sealError } from "../wire/codec.ts"
import type { Evidence } from "../wire/Ledger.ts"
import type { Pending } from "../wire/Link.ts"
import type { Parcel, Sealed } from "../wire/Parcel.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"
import { controller } from "./Controller.ts"
import { importModule } from "./duties.ts"
import { JAVASCRIPT, type Member } from "./Member.ts"
import type { StreamName } from "./Output.ts"
import type { Launch } from "./Transport.ts"

export interface Application extends Omit<Member, "id" | "labels"> {
  /** How many of the cluster's modules it has imported. */
  readonly imported: number
}

export interface Terms {
  /** What is left to import before it applies again. With none, it has joined. */
  readonly modules: ReadonlyArray<string>
  readonly logLevel: string
  readonly keepsCallSites: boolean
}

export const join = procedure<Application, Terms>(
  "join",
  (node, { imported, host, pid, language, offers }, answer, from) => {
    const modules = language === JAVASCRIPT ? controller(node).modules.slice(imported) : []
    answer.reply({
      modules,
      logLevel: Context.get(node.context, References.MinimumLogLevel),
      keepsCallSites: node.keepsCallSites,
    })
    if (modules.length === 0) controller(node).join(from, { host, pid, language, offers })
  },
)

/** A client's counterpart of `join`. */
export const attach = procedure("attach", (node, _input, answer, from) => {
  controller(node).attach(from)
  answer.reply()
})

/** Never ends. Each item is a list of changes to the membership. */
export const follow = procedure("follow", (node, _input, answer) => {
  answer.item?.(node.members.snapshot())
  return node.members.listen((change) => answer.item?.([change]))
})

/** Answers when that node is gone. */
export const watch = procedure<WorkerId, { error: Parcel; evidence: Evidence | undefined }>(
  "watch",
  (node, peer, answer, from) =>
    controller(node).watch(peer, (error, evidenceFor) =>
      answer.reply({ error: sealError(error), evidence: evidenceFor?.(from) }),
    ),
)

export const expel = procedure<{ worker: WorkerId; reason: string }>(
  "expel",
  (node, { worker, reason }, answer, from) => {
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
  },
)

export const add = procedure<Launch, Array<WorkerId>>("add", (node, launch, answer) => {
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

export const remove = procedure<{ workers: ReadonlyArray<WorkerId>; graceMillis: number }>(
  "remove",
  (node, { workers, graceMillis }, answer) => {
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
  },
)

/** Without `on`, the module is for every worker, now and later, unless it fails to load. */
export const load = procedure<{ module: string; on: ReadonlyArray<WorkerId> | undefined }>(
  "load",
  (node, { module, on }, answer) => {
    const roster = controller(node)
    const importOn = (workers: ReadonlyArray<WorkerId>, done: Pending<void>): void =>
      whenAll(workers, done, (worker, imported) =>
        ask(node, worker, importModule, module, {
          reply(offers) {
            roster.offer(worker, offers)
            imported()
          },
          fail: (error) => (!on && error instanceof WorkerLost ? imported() : answer.fail(error)),
        }),
      )
    if (on) return importOn(on, answer)
    const present = () =>
      [...node.members.takers()].filter(({ language }) => language === JAVASCRIPT).map(({ id }) => id)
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
  },
)

/** Answers with how JavaScript workers find a task that the program defines, if it does. */
export const findTask = procedure<string, Reference | undefined>("find-task", (node, name, answer) => {
  const definition = definitionOf("task", name)
  answer.reply(definition && node.library.referenceTo(definition))
})

export const output = procedure<readonly [StreamName, string]>("output", (node, [stream, text], _answer, from) =>
  controller(node).output.write(from, stream === "stderr" ? stream : "stdout", String(text)),
)

export const log = procedure<Sealed>("log", (node, record, _answer, from) => controller(node).output.log(from, record))

export const warning = procedure<string>("warning", (node, message, _answer, from) => {
  if (!isRepeatedOptionWarning(message)) controller(node).warn(`Worker ${from}: ${message}`)
})
