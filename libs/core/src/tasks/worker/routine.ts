import { Code } from "../../cluster/Code.ts"
import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import type { Body } from "../../cluster/Work.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import type { Timed } from "../../kernel/RunLoop.ts"
import { serveFrames } from "../../kernel/requests.ts"
import { MERGE } from "../../protocol/parallel.ts"
import type { CallType, Detail, WorkSpec } from "../../protocol/tasks.ts"
import { callCode } from "../caller/calling.ts"
import type { Maker } from "../caller/place.ts"
import { Execution } from "./Execution.ts"
import { Executor } from "./Executor.ts"

/** A way to run work: once, over a batch, on a reference. It must end the execution, or throw. */
export type RoutineBody<D> = (execution: Execution, input: Serialized, detail: D, bodies: ReadonlyArray<Body>) => void

/** A routine together with the work that it runs, as one caller has named them. */
export class BoundRoutine implements Timed {
  readonly run: RoutineBody<never>
  readonly name: string
  /** The name of its type of call. */
  readonly type: string
  bodies: ReadonlyArray<Body> | undefined
  lastMillis = Infinity
  readonly #node: Node
  readonly #specs: ReadonlyArray<WorkSpec>

  constructor(node: Node, name: string, specs: ReadonlyArray<WorkSpec>, run: RoutineBody<never>) {
    this.#node = node
    this.#specs = specs
    this.name = specs[0]?.name ?? name
    this.type = name
    this.run = run
  }

  /** Finds the bodies, and returns a promise if that takes an import. A failure is not kept, since `load` may mend it. */
  load(): Promise<void> | undefined {
    const found = this.#specs.map((spec, at) => this.#bodyOf(spec, at > 0 || this.type === MERGE.name))
    if (found.some((body) => body instanceof Promise)) {
      return Promise.all(found).then((bodies) => {
        this.bodies = bodies
      })
    }
    this.bodies = found as Array<Body>
    return undefined
  }

  /** An aid, such as `combine`, that only other workers offer is called there at each use. */
  #bodyOf(spec: WorkSpec, isAid: boolean): Body | Promise<Body> {
    const registry = this.#node.get(CodeRegistry)
    if (!isAid || !registry.isOnlyElsewhere(spec)) return registry.bodyOf(spec, isAid)
    const code = new Code(spec)
    return { name: spec.name, run: (input) => callCode(code, input) }
  }
}

/** Serves a type of call, through the executor's queue. */
export const routine = <D>(type: CallType<D>, run: RoutineBody<D>): MessageHandler =>
  serveFrames(type, (node, specs) => {
    const executor = node.get(Executor)
    const bound = new BoundRoutine(node, type.name, specs, run)
    return (request, ticket, input, detail) =>
      executor.accept(new Execution(executor, bound, request, ticket, input, detail as Detail | undefined))
  })

/** Makes an entry for another node, whose loss releases it. */
export const serveMaker = <Settings>({ message, make }: Maker<Settings>): MessageHandler =>
  routine(message, (execution, value, { settings }) => {
    const { node } = execution
    execution.reply(node.handles.add(make(node, value, settings), execution.caller))
  })
