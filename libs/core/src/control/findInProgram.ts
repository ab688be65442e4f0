/** Finds the program's own definition of a name. A coordinator has no program, and asks the replicas. */

import type { Cancel } from "../base/Cancel.ts"
import { CONTROLLER } from "../base/ids.ts"
import { CodeRegistry } from "../cluster/CodeRegistry.ts"
import { definitionOf } from "../cluster/definitions.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import { FIND_ACTOR } from "../protocol/code.ts"
import { FIND_TASK } from "../protocol/membership.ts"
import type { Reference } from "../protocol/tasks.ts"
import { controller } from "./Controller.ts"
import { byPreference } from "./machine/replicas.ts"

/** Calls back with how other nodes name the definition, if there is one. Of several, it is that of the newest replica. */
export const findInProgram = (
  node: Node,
  kind: "task" | "actor",
  name: string,
  found: (reference: Reference | undefined) => void,
): Cancel => {
  if (node.id !== CONTROLLER || !controller(node).state.settings.term) {
    const definition = definitionOf(kind, name)
    found(definition && node.get(CodeRegistry).referenceTo(definition))
    return () => {}
  }
  const replicas = byPreference(controller(node).state)
  let cancel: Cancel = () => {}
  const askNext = (): void => {
    const replica = replicas.shift()
    if (!replica) return found(undefined)
    cancel = ask(node, replica.id, kind === "task" ? FIND_TASK : FIND_ACTOR, name, {
      reply: (reference) => (reference ? found(reference) : askNext()),
      fail: askNext,
    })
  }
  askNext()
  return () => cancel()
}
