import { amountsOf } from "../base/Resources.ts"
import type { Node } from "../kernel/Node.ts"
import { digestOf } from "../protocol/code.ts"
import type { Offered, ProgramCode } from "../protocol/membership.ts"
import { CodeRegistry } from "./CodeRegistry.ts"
import { allDefinitions, type Definition, definitionOf } from "./definitions.ts"
import { Modules } from "./Modules.ts"
import type { TaskDefinition } from "./Work.ts"

/** A definition of this node's, as one that has no copy of it needs to know it. */
export const offerOf = (node: Node, definition: Definition): Offered => {
  const { retries, resources } = definition as TaskDefinition
  return { ...node.get(CodeRegistry).referenceTo(definition), retries, resources: resources && amountsOf(resources) }
}

/** What a replica tells the coordinator of its code. What was typed in has no module, and is left out. */
export const programCode = (node: Node, load: ReadonlyArray<string>): ProgramCode => {
  const isOffered = ({ kind, site }: Definition) => (kind === "task" || kind === "actor") && site.file !== undefined
  const latest = allDefinitions().filter((it) => isOffered(it) && definitionOf(it.kind, it.name) === it)
  return {
    definitions: latest.map((it) => offerOf(node, it)),
    loaded: String(load.map((path) => digestOf(node.get(Modules).idOfLoad(path) ?? ""))),
  }
}
