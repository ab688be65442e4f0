import type { Body, WorkSpec } from "../code/Work.ts"
import type { Node } from "../node/Node.ts"
import type { Service } from "../node/procedure.ts"
import { expect } from "../wire/Decoder.ts"
import type { Sealed } from "../wire/Parcel.ts"
import { type Detail, Execution } from "./Execution.ts"

/** A way to run work: once, over a batch, on a reference. It must end the execution, or throw. */
export type Run<D> = (execution: Execution, input: Sealed, detail: D, bodies: ReadonlyArray<Body>) => void

/** A routine together with the work that it runs, as one caller has named them. */
export class Job {
  readonly run: Run<never>
  readonly name: string
  readonly routine: string
  bodies: ReadonlyArray<Body> | undefined
  /** Whether its last call was over in a moment. Before any other, the answers so far are sent. */
  isBrief = false
  readonly #node: Node
  readonly #specs: ReadonlyArray<WorkSpec>

  constructor(node: Node, name: string, specs: ReadonlyArray<WorkSpec>, run: Run<never>) {
    this.#node = node
    this.#specs = specs
    this.name = specs[0]?.name ?? name
    this.routine = name
    this.run = run
  }

  /** Finds the bodies, and returns a promise if that takes an import. A failure is not kept, since `load` may mend it. */
  load(): Promise<void> | undefined {
    const found = this.#specs.map((spec, at) => this.#node.library.bodyOf(spec, at > 0 || this.routine === "merge"))
    if (found.some((body) => body instanceof Promise)) {
      return Promise.all(found).then((bodies) => {
        this.bodies = bodies
      })
    }
    this.bodies = found as Array<Body>
    return undefined
  }
}

/** An operation that the dispatcher sends and the executor queues. Its constants name the work. */
export const routine = <D = undefined>(name: string, run: Run<D>): Service => ({
  name,
  handler: (node, specs) => {
    const job = new Job(node, name, specs as ReadonlyArray<WorkSpec>, run)
    return (request, ticket, input, detail) => {
      expect(typeof ticket === "number", "a ticket")
      node.executor.accept(
        new Execution(node, job, request, ticket, input as Sealed, (detail ?? undefined) as Detail | undefined),
      )
    }
  },
})
