import { InvalidValue, NoWorkers, UnknownTask } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import { released } from "../kernel/HandleTable.ts"
import type { Node } from "../kernel/Node.ts"
import type { Member } from "../protocol/membership.ts"
import type { Reference } from "../protocol/tasks.ts"
import { canRun } from "./canRun.ts"
import { Members } from "./Members.ts"
import { Pool, type Target } from "./Target.ts"
import { needsOf } from "./Work.ts"

/** What decides where an order may go. */
export interface Wish {
  /** For messages. */
  readonly name: string
  readonly target: Target
  /** The name that a worker must offer. Without one, it must run JavaScript. */
  readonly needs?: string | undefined
}

/** Orders with one key can go to the same workers. It throws for a target that is none. */
export const queueKey = ({ target, needs }: Omit<Wish, "name">): unknown => {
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

/** Why waiting is of no use for that order, if it is not. */
export const hopeless = (task: Wish, members: Members): Error | undefined => {
  const { target, needs, name } = task
  if (typeof target === "number" || !members.isKnown) return undefined
  if (target instanceof Pool && target.isReleased) return released("pool")
  for (const member of members.takers()) if (suits(task, member)) return undefined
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

/** The workers that can take it now, or why none ever will, or nothing if it is worth waiting. */
export const candidates = (
  node: Node,
  code: Reference,
  target: Target,
  avoided?: WorkerId,
): Array<WorkerId> | Error | undefined => {
  const wish = { name: code.name, needs: needsOf(code), target }
  const able = [...node.get(Members).takers()].filter((member) => member.id !== avoided && suits(wish, member))
  return able.length > 0 ? able.map(({ id }) => id).sort((a, b) => a - b) : hopeless(wish, node.get(Members))
}
