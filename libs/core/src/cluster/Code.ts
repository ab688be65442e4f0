import type { Resources } from "../base/Resources.ts"
import { type Serialized, sizeOf } from "../codec/Payload.ts"
import { type CallType, isSource, type WorkSpec } from "../protocol/tasks.ts"
import { needsOf, type Schemas, type TaskDefinition } from "./Work.ts"

/** Work as one node sends it. */
export class Code {
  readonly spec: WorkSpec
  readonly name: string
  readonly schemas: Schemas
  readonly retries: number
  readonly resources: Resources | undefined
  /** The same for all calls of one task or of one function's text, which take their turns together. */
  readonly lane: string
  readonly recompute: boolean
  readonly version: string | undefined
  /** The name that a worker must offer. Without one, any JavaScript worker can run it. */
  readonly needs: string | undefined
  /** The definition in which another node finds the schemas, if there are any. */
  readonly schemasAt: WorkSpec | undefined
  /** For a closure: the way to a handle or to shared memory that it uses, which a checkpoint could not compare. */
  unstorable: string | undefined
  readonly #operations = new Map<CallType, CallType>()

  constructor(
    spec: WorkSpec,
    definition: Schemas & Pick<TaskDefinition, "retries" | "resources" | "recompute" | "version"> = {},
    schemasAt = spec,
  ) {
    this.spec = spec
    this.name = spec.name
    this.schemas = definition
    this.retries = definition.retries ?? 0
    this.resources = definition.resources
    this.lane = isSource(spec) ? (spec.closure?.templates[0]?.source ?? spec.source) : spec.name
    this.recompute = definition.recompute ?? false
    this.version = definition.version
    this.needs = isSource(spec) ? undefined : needsOf(spec)
    this.schemasAt = definition.output || definition.error ? schemasAt : undefined
  }

  /** The operation that runs this work by that routine. It is the same object each time, so a session numbers it once. */
  operation(routine: CallType): CallType {
    let operation = this.#operations.get(routine)
    if (!operation) {
      const bytes = isSource(this.spec) ? this.spec.source.length + sizeOf(this.spec.captures as Serialized) : 0
      operation = { ...routine, constants: [this.spec], bytes }
      this.#operations.set(routine, operation)
    }
    return operation
  }
}
