import type { UnknownTask } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { Members } from "../../cluster/Members.ts"
import { unplaceable } from "../../cluster/placement.ts"
import { Pool } from "../../cluster/Target.ts"
import { refusalMark } from "../../protocol/tasks.ts"
import type { Call, TaskSpec } from "./Call.ts"
import type { DispatchNode } from "./DispatchNode.ts"

/**
 * Modules are sent to any worker, but packages are not. So in a deploy that changes them, another replica's worker may be
 * unable to load a task. Calls of that task then keep to the workers of its home: the replica that has its code.
 */
export class Confinements {
  readonly #node: DispatchNode
  /** By the task's name. */
  readonly #homes = new Map<string, WorkerId>()

  constructor(node: DispatchNode) {
    this.#node = node
    // The workers that could not load it may be gone.
    node.get(Members).listen(({ type }) => (type === "leaving" || type === "left") && this.#homes.clear())
  }

  confine(task: TaskSpec): TaskSpec {
    const replica = this.#homes.get(task.name)
    return replica !== undefined && mayBeConfined(task) && replica === this.#homeOf(task) ? { ...task, replica } : task
  }

  /** The call as it can be sent again, if its worker has refused it for want of its code, and has another home. */
  afterRefusal({ task, worker, ticket, isRecallable }: Call, error: UnknownTask): TaskSpec | undefined {
    if (Reflect.get(error, "call") !== refusalMark(this.#node.id, ticket) || error.worker !== worker!.id) return
    const replica = this.#homeOf(task)
    if (!isRecallable || !mayBeConfined(task) || replica === undefined || replica === worker!.member?.replica) return
    if (unplaceable({ ...task, replica }, this.#node.get(Members))) return
    this.#homes.set(task.name, replica)
    return { ...task, replica }
  }

  /** For a client's own code, the newest replica is the best guess. */
  #homeOf({ operation }: TaskSpec): WorkerId | undefined {
    const { replicas = [] } = this.#node.get(Members).pendingCapacity.replication ?? {}
    const staying = replicas.flatMap(({ id, isLeaving }) => (isLeaving ? [] : id))
    const [spec] = operation.constants as ReadonlyArray<{ readonly client?: WorkerId } | undefined>
    return [spec?.client, this.#node.program].find((id) => staying.includes(id!)) ?? staying.at(-1)
  }
}

/** Resources are granted with no regard to replicas. */
const mayBeConfined = ({ target, demand }: TaskSpec): boolean =>
  typeof target !== "number" && !(target instanceof Pool) && !demand
