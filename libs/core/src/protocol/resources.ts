/**
 * Claiming and granting resources. The states of a claim:
 *
 *     waiting --there is room--> granted --the claimant sends its work--> held --the body ends--> released
 *        |                          |
 *        +-- refused or cancelled   +-- released unused
 *
 * Invariants:
 *
 * 1. The grants that draw on a stock never sum to more than it has.
 * 2. A grant serves one body. Its claimant keeps `CLAIM` open until that body has ended or can never begin.
 * 3. The grant of a claimant that is lost ends only when each of its workers has answered `GRANT_ENDED`.
 * 4. The books are soft state. A new coordinator grants nothing on a machine before all its workers have answered
 *    `SURVEY`, and from then on those decline work that comes with an older grant.
 */

import type { Amounts } from "../base/Resources.ts"
import { matching } from "../base/Shape.ts"
import type { ResourceView } from "../plugins/Overview.ts"
import { message } from "./message.ts"
import {
  array,
  boolean,
  count,
  nodeId,
  number,
  optional,
  row,
  type Shape,
  string,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"

export const amounts: Shape<Amounts> = matching(
  "amounts by name",
  (it): it is Amounts =>
    typeof it === "object" &&
    it !== null &&
    Object.values(it).every((amount) => Number.isFinite(amount) && amount >= 0),
)

/** An amount that several workers may share. All that name the same `id` draw on it together. */
export type Stock = TypeOf<typeof stock>
const stock = struct({ id: string, amount: number })

/** A GPU. Its `name` is what `CUDA_VISIBLE_DEVICES` calls it on that worker, and its `id` is the same everywhere. */
export type Device = TypeOf<typeof device>
const device = struct({ id: string, name: string })

/** What a worker finds that it may use. `host` tells its process from all others. */
export type Inventory = TypeOf<typeof inventory>
const inventory = struct({ host: string, cpus: stock, memory: stock, gpus: array(device) })

/** Leave for one body to run. `draws` is what it takes from each stock and device, by id. */
export type Grant = TypeOf<typeof grant>
export const grant = struct({ id: string, epoch: count, gpus: array(string), draws: array(tuple(string, number)) })

/** The ids of the grants that a piece of work's callers hold while they wait for it, and their marks. */
export const lineage = array(string)

/** What work needs of a host. Its `name` is for errors. */
export type Need = TypeOf<typeof need>
const needFields = { name: string, demand: amounts, label: optional(string), isJavaScript: boolean }
const need = struct(needFields)

export type ClaimOrder = TypeOf<typeof claimOrder>
export const claimOrder = struct({
  ...needFields,
  priority: number,
  /** All that suit the work, the best first. The claim is made again when they change. */
  workers: array(nodeId),
  /** Whether no other worker can come to suit it. */
  isFixed: boolean,
  within: lineage,
  /** Whether it is an actor's, which holds its grant for as long as it lives. */
  isLasting: boolean,
})

/** A grant, and the workers on any one of which it may be used. */
export type Award = TypeOf<typeof award>
const award = struct({ grant, workers: array(nodeId) })

/** To the controller. Its one item is the grant, which cancelling it releases. It fails where no grant can ever come. */
export const CLAIM = message("resources.claim", { since: 2, input: claimOrder, item: award })

/** To the controller. It fails as a claim would that is too large, and otherwise answers and holds nothing. */
export const CHECK_DEMAND = message("resources.check", { since: 2, input: need })

/** `lastGpus` are those that a body was last given. A guest can use no others from then on. */
export type Survey = TypeOf<typeof survey>
const survey = struct({ found: inventory, held: array(grant), lastGpus: optional(array(string)) })

/** From the controller, with its epoch, when resources are first asked for. */
export const SURVEY = message("resources.survey", { since: 2, input: count, reply: survey })

/** Answers once no body holds that grant. Work that comes from the `lost` node is declined from then on. */
export const GRANT_ENDED = message("resources.ended", {
  since: 2,
  input: struct({ id: string, lost: optional(nodeId) }),
})

/** To the controller, which first surveys every worker. */
export const LIST_RESOURCES = message("resources.list", { since: 2, reply: array(row<ResourceView>()) })
