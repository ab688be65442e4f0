import type { Handle } from "../../kernel/Handle.ts"
import { Lazy } from "../../kernel/Lazy.ts"
import type { Node } from "../../kernel/Node.ts"
import type { TaskSpec } from "../../tasks/caller/Call.ts"
import { FutureHandle } from "./FutureHandle.ts"
import type { Stage } from "./Stage.ts"

/** The way to spawned tasks that wait for their inputs, or can be run again. */
export class Stages extends Lazy<typeof Stage> {
  protected async load(): Promise<typeof Stage> {
    return (await import("./Stage.ts")).Stage
  }
}

/**
 * Whether a task is better placed once the tasks that it reads have ended. One that has a channel or an actor may be
 * meant to run beside them.
 */
export const followsTasks = (node: Node, { handles, target }: TaskSpec): boolean => {
  const isUnderWay = (handle: Handle) => handle instanceof FutureHandle && handle.cellOn(node)?.stopTask !== undefined
  return target === "any" && handles !== undefined && handles.some(isUnderWay) && handles.every((it) => it.whereabouts)
}
