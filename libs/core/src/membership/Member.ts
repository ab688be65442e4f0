/** Who the workers are, as every node sees it. */
import { definitionOf } from "../code/definitions.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"

export interface WorkerInfo {
  readonly id: WorkerId
  readonly host: string
  readonly pid: number
  /** "javascript", or the language of its SDK. */
  readonly language: string
  readonly labels: ReadonlyArray<string>
}

export interface Member extends WorkerInfo {
  /** The names of the tasks and actors that it had after its last `load`. */
  readonly offers: ReadonlyArray<string>
}

/** What may be expected of workers that are not members. */
export interface Outlook {
  /** Asked for, and not here yet. */
  readonly coming: number
  /** Whether more may come at any time. */
  readonly isOpen: boolean
  /** The most workers that a backlog would call up, in a cluster that scales and can start some now. */
  readonly scalesTo?: number | undefined
  /** How the last worker to go was lost, unless the program removed it. */
  readonly lastLoss?: string | undefined
}

/** Membership travels as these. A node that begins to follow it gets the present state in the same form. */
export type Change =
  | { readonly type: "joined" | "changed" | "leaving"; readonly worker: Member }
  | { readonly type: "left"; readonly worker: Member; readonly reason: string }
  | { readonly type: "outlook"; readonly outlook: Outlook }

export const JAVASCRIPT = "javascript"

/** `needs` is a name that the worker must offer, unless it can import a definition that this node has. */
export const canRun = (member: Member, needs: string | undefined): boolean => {
  if (needs !== undefined && (member.id === CONTROLLER || member.offers.includes(needs))) return true
  if (member.language !== JAVASCRIPT) return false
  return needs === undefined || (definitionOf("task", needs) ?? definitionOf("actor", needs)) !== undefined
}
