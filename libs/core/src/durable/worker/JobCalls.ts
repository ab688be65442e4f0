/** The entities that run jobs, on the controller. Values pass through as the task's schemas have encoded them. */

import * as Effect from "effect/Effect"
import { type ActorDefinition, DEFAULT_MAILBOX_MESSAGES } from "../../actors/definition.ts"
import type { Cancel } from "../../base/Cancel.ts"
import { RefReleased } from "../../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { Code } from "../../cluster/Code.ts"
import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import { define, definitionOf } from "../../cluster/definitions.ts"
import { deserialize, serialize } from "../../codec/codec.ts"
import type { Node } from "../../kernel/Node.ts"
import { ask, waitFor, within } from "../../kernel/requests.ts"
import { type Op, withNode } from "../../kernel/service.ts"
import { JOBS } from "../../protocol/durable.ts"
import { FIND_JOB_TASK, type Offered } from "../../protocol/membership.ts"
import { RUN } from "../../protocol/tasks.ts"
import { mayHaveStarted } from "../../rpc/mayHaveStarted.ts"
import type { Call } from "../../tasks/caller/Call.ts"
import { type CallOptions, Origin, specFor } from "../../tasks/caller/calling.ts"
import { Dispatcher } from "../../tasks/caller/Dispatcher.ts"

/** The handler of a job's one message, and its id. */
export const JOB_MESSAGE = "run"

/** An entity that has run its job is not needed again. */
const IDLE_MILLIS = 1000

/** A host that takes longer to say what its worker has begun may be gone. */
const PROBE_PATIENCE_MILLIS = 1000

/** Each replica that comes has tasks of its own. Past this many, the cache begins again. */
const MAX_FOREIGN_TASKS = 1024

/** That message. It is stored. */
export interface JobOrder {
  readonly input: unknown
  readonly options: CallOptions
  /** `DurableMessage.replica`. It is stored beside the order, since a repeat from another replica is the same job. */
  readonly replica?: WorkerId
}

interface JobName {
  readonly task: string
  readonly id: string
}

export const keyOfJob = ({ task, id }: JobName): string => JSON.stringify([task, id])

export const jobAt = (key: string): JobName => {
  const [task, id] = JSON.parse(key)
  return { task, id }
}

/** The calls of the jobs that have been begun, by their entity's key. */
export class JobCalls {
  readonly #node: Node
  readonly #calls = new Map<string, { readonly call?: Call; withdraw(): void }>()
  readonly #foreign = new Map<string, Code>()

  constructor(node: Node) {
    this.#node = node
  }

  run(key: string, { input, options: stored, replica }: JobOrder): Op<unknown> {
    // A coordinator runs no code. So among replicas, the program's node is the one that has the job, with its own code.
    const isForProgram = stored.on === CONTROLLER
    const options = isForProgram ? { ...stored, on: this.#node.id } : stored
    const call = withNode((node, fiber) =>
      waitFor((answer) => {
        let cancel: Cancel = () => {}
        const withdraw = (): void => {
          cancel()
          answer.fail(new RefReleased({ message: "The job was cancelled." }))
        }
        const submit = (code: Code): void => {
          try {
            const task = specFor(code, RUN, serialize(input, "input", node.limits), options, new Origin(fiber))
            const call = node.get(Dispatcher).submit(task, answer)
            cancel = () => call.cancel()
            this.#calls.set(key, { call, withdraw })
          } catch (invalid) {
            answer.fail(invalid as Error)
          }
        }
        const { task } = jobAt(key)
        this.#calls.set(key, { withdraw })
        if (!node.succession || isForProgram) submit(this.#codeOf(task))
        else {
          const reply = (offered: Offered | undefined) => submit(this.#codeOf(task, offered))
          cancel = ask(node, CONTROLLER, FIND_JOB_TASK, { task, replica }, { reply, fail: answer.fail })
        }
        return () => cancel()
      }),
    )
    return Effect.ensuring(
      Effect.map(call, deserialize),
      Effect.sync(() => this.#calls.delete(key)),
    )
  }

  interrupt(key: string): void {
    this.#calls.get(key)?.withdraw()
  }

  /** The keys of that task's jobs which a worker has begun. */
  runningOf(task: string): Effect.Effect<Array<string>> {
    const keys = [...this.#calls].flatMap(([key, { call }]) => (call?.worker && jobAt(key).task === task ? [key] : []))
    return Effect.filter(keys, (key) => this.isRunning(key), { concurrency: "unbounded" })
  }

  /** Whether a worker has begun the call. Its host knows that even while it computes. */
  isRunning(key: string): Effect.Effect<boolean> {
    const node = this.#node
    const { worker, ticket = 0 } = this.#calls.get(key)?.call ?? {}
    if (!worker) return Effect.succeed(false)
    const probed = within<number>(node, PROBE_PATIENCE_MILLIS, (done) =>
      node.signal(worker.id, ["probe", ticket], done),
    )
    return Effect.map(
      probed,
      (cursor) => cursor === undefined || mayHaveStarted({ sender: node.id, ticket }, { cursor }),
    )
  }

  /** `offered` is the task as the replica has it whose code the job runs. */
  #codeOf(name: string, offered?: Offered): Code {
    const definition = !offered || offered.client === this.#node.id ? definitionOf("task", name) : undefined
    if (definition) return this.#node.get(CodeRegistry).codeOf(definition)
    const key = `${name}\0${offered?.client}`
    if (this.#foreign.size >= MAX_FOREIGN_TASKS) this.#foreign.clear()
    if (!this.#foreign.has(key)) this.#foreign.set(key, new Code(offered ?? { kind: "task", name }, offered))
    return this.#foreign.get(key)!
  }
}

define<ActorDefinition>({
  kind: "actor",
  name: JOBS,
  site: { place: "Job", file: undefined, module: undefined, obstacle: undefined },
  mailbox: DEFAULT_MAILBOX_MESSAGES,
  idleMillis: IDLE_MILLIS,
  start: (key) => ({
    [JOB_MESSAGE]: (order: JobOrder) => withNode((node) => node.get(JobCalls).run(key as string, order)),
  }),
})
