/** Making a call, and giving its answer to the fiber that waits. */

import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { finiteNumber, millisOf, wholeNumber } from "../../base/arguments.ts"
import { type ClusterError, InvalidValue, TaskCrashed } from "../../base/Errors.ts"
import { demandOf, type Resources } from "../../base/Resources.ts"
import { stackBelow } from "../../base/site.ts"
import type { AnyFiber } from "../../base/step.ts"
import type { Code } from "../../cluster/Code.ts"
import type { Target } from "../../cluster/Target.ts"
import { serialize } from "../../codec/codec.ts"
import { Payload, type Serialized } from "../../codec/Payload.ts"
import { amend } from "../../codec/reviveError.ts"
import { encodeWith } from "../../codec/schemas.ts"
import { CurrentActivity } from "../../kernel/Activity.ts"
import { Handle } from "../../kernel/Handle.ts"
import type { Node } from "../../kernel/Node.ts"
import { failWith, nodeIn, type Op, withNode } from "../../kernel/service.ts"
import { waitOn } from "../../kernel/Waits.ts"
import { SPAWN } from "../../protocol/futures.ts"
import { type CallType, type Detail, isClosure, isSource, RUN, SEND, type SpanContext } from "../../protocol/tasks.ts"
import { spanContextOf } from "../../tracing/spans.ts"
import { deserializeFailure, deserializeResult } from "../results.ts"
import type { Listener, TaskSpec } from "./Call.ts"
import { Dispatcher } from "./Dispatcher.ts"

export interface CallOptions {
  /** Default: `"any"`. */
  readonly on?: Target | undefined
  /** Times to run it again when its worker is lost. Default: the task's own. */
  readonly retries?: number | undefined
  /** What it holds while it runs, beside or in place of the amounts of its definition. In a map, each item does. */
  readonly resources?: Resources | undefined
  /** Higher goes first, among the calls that wait. Default 0. */
  readonly priority?: number | undefined
  /** For `spawn`: the work is deterministic, so a lost or released result may be computed again. Default: the task's own. */
  readonly recompute?: boolean | undefined
  /** After an interruption, how long a body may ignore it before its worker is replaced. Default: for ever. */
  readonly killAfter?: Duration.Input | undefined
  /** Buffers to move instead of copy. Nothing else is ever detached. */
  readonly transfer?: ReadonlyArray<ArrayBuffer> | undefined
}

export const serializeInput = (
  node: Node,
  code: Code,
  input: unknown,
  options: CallOptions | undefined,
): Serialized => {
  if (options?.transfer?.some((buffer) => !(buffer instanceof ArrayBuffer))) {
    throw new InvalidValue({ message: "`transfer` takes ArrayBuffers. For a typed array, name its `buffer`." })
  }
  return serialize(encodeWith(code.schemas.input, input, "input", code.name), "input", node.limits, options?.transfer)
}

/**
 * The stack of the code that is calling `entry`, where the cluster's `callSites` setting is on. An effect runs long
 * after it was made, so this is taken as it is made.
 */
export const callSiteOf = (entry: (...args: never) => unknown): string | undefined => {
  const context = Fiber.getCurrent()?.context
  const node = context && nodeIn(context)
  return node?.keepsCallSites ? `\n    --- called from ---\n${stackBelow(entry)}` : undefined
}

/** Where a call comes from: what its errors say of the caller, and what the worker is told. */
export class Origin {
  readonly span: Fiber.Fiber<unknown, unknown>["cache"]["span"]
  readonly fiber: AnyFiber
  /** The services of the fiber that called. */
  readonly context: Context.Context<never>
  readonly #spanContext: SpanContext | undefined
  readonly #stack: string | undefined

  constructor(fiber: Fiber.Fiber<unknown, unknown>, callSite?: string) {
    this.span = fiber.cache.span
    this.fiber = fiber
    this.context = fiber.context
    this.#spanContext = this.span && spanContextOf(fiber)
    this.#stack = callSite
  }

  /** Adds to a detail what the worker is told. `isAwaited` says whether the caller waits for the answer. */
  describe<D extends object>(detail: D | undefined, isAwaited: boolean): (D & Detail) | Detail | undefined {
    const activity = isAwaited ? Context.get(this.context, CurrentActivity) : undefined
    const traced = this.#spanContext ? { ...detail, span: this.#spanContext } : detail
    if (!activity) return traced
    const { waiter, lineage: within } = activity
    const awaited = waiter ? { ...traced, waiter } : traced
    return within ? { ...awaited, within } : awaited
  }

  /** The grants and the marks of the caller and its own callers. */
  get lineage(): ReadonlyArray<string> | undefined {
    return Context.get(this.context, CurrentActivity)?.lineage
  }

  /** A failure as the caller gets it. */
  explain(code: Pick<Code, "name" | "schemas">, failure: Error): ClusterError {
    let error = deserializeFailure(code.schemas, code.name, failure)
    if (error instanceof TaskCrashed && error.span === undefined && this.span?._tag === "Span") {
      error = amend(error, `${error.message}\nIt was called in the span "${this.span.name}".`, { span: this.span.name })
    }
    if (this.#stack && error instanceof Error) error.stack += this.#stack
    return error
  }
}

const hasAttachments = (it: unknown): it is Payload => it instanceof Payload && it.attachments.length > 0

export const handlesIn = (values: ReadonlyArray<unknown>): Array<Handle> | undefined => {
  const attachments = values.flatMap((it) => (hasAttachments(it) ? it.attachments : []))
  const handles = attachments.filter((it) => it instanceof Handle)
  return handles.length > 0 ? handles : undefined
}

export const handlesOf = ({ spec }: Code, input: Serialized): Array<Handle> | undefined => {
  const captures = isSource(spec) ? spec.captures : undefined
  return hasAttachments(input) || hasAttachments(captures) ? handlesIn([input, captures]) : undefined
}

/** What to send for a call of `code`. It throws for a wrong option. */
export const specFor = (
  code: Code,
  type: CallType,
  input: Serialized,
  options: CallOptions | undefined,
  origin: Origin,
  detail?: object,
): TaskSpec => {
  const demand = demandOf(code.name, code.resources, options?.resources)
  // A future ends with the scope that spawned it, so its caller's grants last as long as it does.
  const within = type === SPAWN ? origin.lineage : undefined
  return {
    name: code.name,
    needs: code.needs,
    operation: code.operation(type),
    isOneOff: isClosure(code.spec),
    input,
    handles: handlesOf(code, input),
    detail: origin.describe(within ? { ...detail, within } : detail, type !== SPAWN && type !== SEND),
    context: origin.context,
    target: options?.on ?? "any",
    demand,
    within: demand && type !== SEND ? origin.lineage : undefined,
    priority: options?.priority === undefined ? 0 : finiteNumber("`priority`", options.priority),
    lane: code.lane,
    leavesNothing: type === RUN,
    retries: wholeNumber("`retries`", options?.retries ?? code.retries, 0),
    killAfterMillis: options?.killAfter === undefined ? undefined : millisOf("`killAfter`", options.killAfter),
  }
}

/** Resumes the fiber that waits for an answer. */
export class Resumption<A, E> implements Listener {
  readonly #code: Pick<Code, "name" | "schemas">
  readonly #origin: Origin
  readonly #resume: (result: Effect.Effect<A, E | ClusterError>) => void

  constructor(
    code: Pick<Code, "name" | "schemas">,
    origin: Origin,
    resume: (result: Effect.Effect<A, E | ClusterError>) => void,
  ) {
    this.#code = code
    this.#origin = origin
    this.#resume = resume
  }

  reply(serialized: unknown): void {
    let result: Effect.Effect<A, ClusterError>
    try {
      result = Effect.succeed(deserializeResult(this.#code.schemas, this.#code.name, serialized) as A)
    } catch (invalid) {
      result = failWith(invalid)
    }
    this.#resume(result)
  }

  fail(error: Error): void {
    this.#resume(Effect.fail(this.#origin.explain(this.#code, error)))
  }
}

/** Sends a call and waits for its result. */
export const awaitResult = <A, E>(
  node: Node,
  code: Code,
  task: TaskSpec,
  origin: Origin,
): Effect.Effect<A, E | ClusterError> =>
  waitOn<A, E>(origin.fiber, (resume) => node.get(Dispatcher).submit(task, new Resumption(code, origin, resume)))

/** A call with no options, for work that a node knows only by its name. */
export const callCode = (code: Code, input: unknown): Op<unknown> =>
  withNode((node, fiber) => {
    const origin = new Origin(fiber)
    const task = specFor(code, RUN, serializeInput(node, code, input, undefined), undefined, origin)
    return awaitResult(node, code, task, origin)
  })
