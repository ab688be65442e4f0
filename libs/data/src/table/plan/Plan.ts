/** How one partition is computed, as plain data that travels to the worker that does it. */
import type { Future, RemoteRef, Task } from "tutti"
import type { SharedWork } from "../../sharedWork.ts"
import type { Batch, Row } from "../columns/Batch.ts"
import type { Column } from "../columns/Column.ts"
import type { Key, SortKey } from "../columns/order.ts"
import type { Measure } from "../columns/summarize.ts"
import type { Block } from "../files/Block.ts"

/** A user's work. Its errors are carried by the type of the table, and not here. */
export type UserWork<I> = SharedWork<I>

export type Origin =
  | { readonly kind: "held"; readonly ref: RemoteRef.RemoteRef<Batch> }
  | { readonly kind: "block"; readonly block: Block }
  | { readonly kind: "loader"; readonly file: string; readonly loader: UserWork<string> }
  | { readonly kind: "concat"; readonly plans: ReadonlyArray<Plan> }

/** A partition of a join's right side, and the first and last of its keys if they are known. */
export interface RightPart {
  readonly plan: Plan
  readonly extremes?: readonly [Key, Key]
}

export interface JoinStep {
  readonly op: "join"
  readonly on: ReadonlyArray<string>
  readonly rightOn: ReadonlyArray<string>
  readonly keepUnmatched: boolean
  /** The right side's other columns: the name of each in the result, and its own. */
  readonly adds: ReadonlyArray<readonly [string, string]>
  readonly right: { readonly broadcast: Future.Future<Batch> } | { readonly parts: ReadonlyArray<RightPart> }
}

export type Step =
  | { readonly op: "select"; readonly names: ReadonlyArray<string> }
  | { readonly op: "map" | "filter" | "keyWith"; readonly work: UserWork<Row> }
  | { readonly op: "keyBy"; readonly names: ReadonlyArray<string> }
  | { readonly op: "inGroup"; readonly key: Key }
  | {
      readonly op: "summarize"
      readonly measures: ReadonlyArray<Measure>
      readonly combine?: Task.Portable<[unknown, unknown], unknown, unknown> | undefined
    }
  | { readonly op: "head"; readonly rows: number }
  | { readonly op: "sample"; readonly every: number }
  | { readonly op: "sort" | "extremes"; readonly by: ReadonlyArray<SortKey> }
  /** Of a sorted batch, the rows with from <= key < to. */
  | {
      readonly op: "between"
      readonly by: ReadonlyArray<SortKey>
      readonly from: Key | undefined
      readonly to: Key | undefined
    }
  /** The rows that have one of these distinct keys. */
  | { readonly op: "matching"; readonly on: ReadonlyArray<string>; readonly keys: ReadonlyArray<Column> }
  | JoinStep

export interface Plan {
  readonly origin: Origin
  readonly steps: ReadonlyArray<Step>
}

export const from = (origin: Origin, ...steps: ReadonlyArray<Step>): Plan => ({ origin, steps })

export const append = (plan: Plan, ...steps: ReadonlyArray<Step>): Plan => from(plan.origin, ...plan.steps, ...steps)

/** The same plan, with other work in its loaders and on its rows. */
export const mapWork = ({ origin, steps }: Plan, change: <I>(work: UserWork<I>) => UserWork<I>): Plan => {
  const inOrigin = (): Origin => {
    if (origin.kind === "loader") return { ...origin, loader: change(origin.loader) }
    return origin.kind === "concat" ? { ...origin, plans: origin.plans.map((plan) => mapWork(plan, change)) } : origin
  }
  const inStep = (step: Step): Step => {
    if ("work" in step) return { ...step, work: change(step.work) }
    if (step.op !== "join" || !("parts" in step.right)) return step
    return {
      ...step,
      right: { parts: step.right.parts.map((part) => ({ ...part, plan: mapWork(part.plan, change) })) },
    }
  }
  return { origin: inOrigin(), steps: steps.map(inStep) }
}

/** The worker that a plan must run on, if there is one. */
export const home = ({ origin }: Plan) => (origin.kind === "held" ? origin.ref.owner : undefined)

/** The columns that are wanted of a batch, or `undefined` for all of them. */
export type Wanted = ReadonlyArray<string> | undefined

/** What a step needs of its input to give what is wanted of it. Columns that nothing needs are never read. */
export const needs = (step: Step, wanted: Wanted): Wanted => {
  const plus = (names: ReadonlyArray<string>) => wanted && [...new Set([...wanted, ...names])]
  switch (step.op) {
    case "select":
      return step.names.filter((name) => wanted?.includes(name) ?? true)
    case "map":
    case "filter":
    case "keyWith":
      return undefined
    case "summarize":
      return step.measures.flatMap(({ op, column }) => (op === "rows" ? [] : [column]))
    case "keyBy":
      return plus(step.names)
    case "sort":
    case "between":
    case "extremes":
      return plus(step.by.map(({ column }) => column))
    case "matching":
    case "join":
      return plus(step.on)
    default:
      return wanted
  }
}
