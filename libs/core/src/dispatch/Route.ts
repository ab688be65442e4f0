import { Waitlist } from "../collections/Waitlist.ts"
import { InvalidValue, NoWorkers, UnknownTask } from "../Errors.ts"
import { released } from "../handles/HandleTable.ts"
import { canRun, type Member } from "../membership/Member.ts"
import type { Members } from "../membership/Members.ts"
import type { Call, Order } from "./Call.ts"
import { Pool } from "./Target.ts"

/** What decides where an order may go. */
type Wish = Pick<Order, "target" | "needs" | "name">

/** Orders with one key can go to the same workers. It throws for a target that is none. */
export const routeKey = ({ target, needs }: Omit<Wish, "name">): unknown => {
  if (target === "any") return needs === undefined ? target : `any\0${needs}`
  if (target instanceof Pool || (Number.isSafeInteger(target) && (target as number) > 0)) return target
  const label = (target as { label?: unknown } | null)?.label
  if (typeof label === "string") return `label\0${label}\0${needs ?? ""}`
  const message = `\`on\` must be a worker's id, "any", a pool or { label }, not ${JSON.stringify(target) ?? String(target)}.`
  throw new InvalidValue({ message })
}

/** Whether the order may go to that worker, now or when it has room. */
export const suits = ({ target, needs }: Wish, member: Member): boolean =>
  canRun(member, needs) &&
  (target === "any" ||
    (target instanceof Pool ? target.free.has(member.id) : member.labels.includes((target as { label: string }).label)))

/** The calls that wait for the same workers, in order. */
export class Route {
  readonly key: unknown
  readonly calls = new Waitlist<Call>()

  constructor(key: unknown) {
    this.key = key
  }
}

/** Why waiting is of no use for that order, if it is not. */
export const hopeless = (order: Wish, members: Members): Error | undefined => {
  const { target, needs, name } = order
  if (typeof target === "number" || !members.isKnown) return undefined
  if (target instanceof Pool && target.isReleased) return released("pool")
  for (const member of members.takers()) if (suits(order, member)) return undefined
  if (target instanceof Pool) {
    return new NoWorkers({
      message: `No worker that can run "${name}" is left in the pool. Make a new pool of the workers that there are now.`,
    })
  }
  if (members.outlook.coming > 0 || members.outlook.isOpen) return undefined
  const first: Member | undefined = members.takers().next().value
  if (!first && !members.outlook.scalesTo) return members.noWorkers(name)
  if (target !== "any") {
    const message = `No worker with the label "${(target as { label: string }).label}" can run "${name}", and none is on the way. Add one with Cluster.add.`
    return new NoWorkers({ message })
  }
  if (!first) return undefined
  if (needs === undefined)
    return new NoWorkers({ message: `"${name}" is JavaScript, and no worker runs that. Add one with Cluster.add.` })
  const message = `No worker offers "${name}". Load its module with \`load\` or Cluster.load, or add workers that implement it.`
  return new UnknownTask({ task: name, worker: first.id, message })
}
