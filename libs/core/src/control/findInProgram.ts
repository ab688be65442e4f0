/** Finds the program's own definition of a name. A coordinator has no program, and asks the replicas. */

import type { Cancel } from "../base/Cancel.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { definitionOf } from "../cluster/definitions.ts"
import { offerOf } from "../cluster/programCode.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import { FIND_ACTOR } from "../protocol/code.ts"
import { FIND_TASK, type Offered } from "../protocol/membership.ts"
import { controller } from "./Controller.ts"
import * as versions from "./machine/versions.ts"

/** Calls back with how other nodes name the definition, if there is one. Of several, it is that of the newest replica. */
export const findInProgram = (
  node: Node,
  kind: "task" | "actor",
  name: string,
  found: (reference: Offered | undefined) => void,
  preferred?: WorkerId,
): Cancel => {
  if (node.id !== CONTROLLER || !controller(node).state.settings.term) {
    const definition = definitionOf(kind, name)
    found(definition && offerOf(node, definition))
    return () => {}
  }
  const { state } = controller(node)
  // What a program defines only after its start, the coordinator has not been told.
  const replicas = versions.byPreference(state)
  let cancel: Cancel = () => {}
  const askNext = (): void => {
    const replica = replicas.shift()
    if (!replica) return found(undefined)
    cancel = ask(node, replica.id, kind === "task" ? FIND_TASK : FIND_ACTOR, name, {
      reply: (reference) => (reference ? found(reference) : askNext()),
      fail: askNext,
    })
  }
  const known = versions.definitionOf(state, kind, name, preferred)
  if (known) found(known)
  else askNext()
  return () => cancel()
}
