/** What the members of a collective are told when one of them will not come. */
import { InvalidValue, TaskCrashed, WorkerLost } from "../base/Errors.ts"
import { DeclaredFailure, Interrupted } from "../base/endings.ts"
import type { WorkerId } from "../base/ids.ts"
import type { Activity } from "../kernel/Activity.ts"

const MAX_NAMED_RANKS = 8

const CURE = "Make a new collective, and start all its members again."

/** As in "rank 2" or "ranks 0, 2". */
const namesOf = (ranks: ReadonlyArray<number>): string => {
  const more = ranks.length > MAX_NAMED_RANKS ? ` and ${ranks.length - MAX_NAMED_RANKS} more` : ""
  return `${ranks.length === 1 ? "rank" : "ranks"} ${ranks.slice(0, MAX_NAMED_RANKS).join(", ")}${more}`
}

export const ranksOn = (worker: WorkerId, nodes: ReadonlyArray<WorkerId | undefined>): Array<number> =>
  nodes.flatMap((node, rank) => (node === worker ? [rank] : []))

/** `nodes` has the node of each rank, where that is known. */
export const lost = (worker: WorkerId, nodes: ReadonlyArray<WorkerId | undefined>, cause: Error): WorkerLost => {
  const ranks = ranksOn(worker, nodes)
  const what =
    ranks.length > 0 ? `${namesOf(ranks)} with worker ${worker}` : `worker ${worker}, which had been given it`
  const reason = cause instanceof WorkerLost ? cause.reason : cause.message
  return new WorkerLost({ worker, reason, message: `A collective has lost ${what}. ${CURE}\n${cause.message}` })
}

export const absent = (nodes: ReadonlyArray<WorkerId | undefined>, millis: number): InvalidValue => {
  const missing = nodes.flatMap((node, rank) => (node === undefined ? [rank] : []))
  return new InvalidValue({
    message: `A collective of ${nodes.length} has waited ${millis / 1000} s for ${namesOf(missing)}. All its members must run at the same time: start them with \`concurrency: "unbounded"\`, and see that the cluster has the resources for all. If they are only slow to begin, give Collective.make a longer \`joinTimeout\`.`,
  })
}

/** Code that takes part in a collective. It has no rank until its first round. */
export interface Party {
  readonly worker: WorkerId
  readonly activity: Activity | undefined
  readonly rank?: number
}

const nameOf = ({ worker, activity, rank }: Party): string =>
  `${rank === undefined ? "A member" : `Rank ${rank}`} of a collective (${activity?.name ?? "the program"} on worker ${worker})`

export const interrupted = (party: Party): InvalidValue =>
  new InvalidValue({ message: `${nameOf(party)} was interrupted. ${CURE}` })

export const failed = (party: Party, cause: Error): Error => {
  if (cause instanceof Interrupted) return interrupted(party)
  const why = cause instanceof DeclaredFailure ? "It failed with an error that its task declares." : cause.message
  const task = cause instanceof TaskCrashed ? cause.task : (party.activity?.name.replaceAll('"', "") ?? "the program")
  return new TaskCrashed({ task, worker: party.worker, cause, message: `${nameOf(party)} has failed. ${CURE}\n${why}` })
}

export const ended = (party: Party, rounds: number): InvalidValue =>
  new InvalidValue({
    message: `${nameOf(party)} ended after round ${rounds}, and others wait for it in the next. All members must take part in every round.`,
  })

export const takenTwice = (rank: number): InvalidValue =>
  new InvalidValue({
    message: `Rank ${rank} came to one round of a collective twice. Give each member a rank of its own, and let it finish one round before it begins the next.`,
  })
