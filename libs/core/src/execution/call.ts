/** Running a task once: the worker's side and the caller's. */

import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type { Code } from "../code/Code.ts"
import { decodeWith, encodeWith } from "../code/schemas.ts"
import { stackBelow } from "../code/site.ts"
import type { Body } from "../code/Work.ts"
import { waitOn } from "../deadlocks/Waits.ts"
import type { Listener, Order } from "../dispatch/Call.ts"
import type { Target } from "../dispatch/Target.ts"
import { type ClusterError, InvalidValue, TaskCrashed } from "../Errors.ts"
import type { Node } from "../node/Node.ts"
import { Cluster, failWith, type Op, withNode } from "../node/service.ts"
import type { AnyFiber } from "../node/step.ts"
import { type SpanContext, spanContextOf } from "../watch/spans.ts"
import { seal } from "../wire/codec.ts"
import type { Sealed } from "../wire/Parcel.ts"
import { amend } from "../wire/reviveError.ts"
import { CurrentActivity } from "./Activity.ts"
import type { Detail, Execution } from "./Execution.ts"
import { refuseEffect, sealResult, unsealFailure, unsealResult } from "./outcome.ts"
import { routine } from "./routine.ts"

export interface CallOptions {
  /** Default: `"any"`. */
  readonly on?: Target | undefined
  /** Times to run it again when its worker is lost. Default: the task's own. */
  readonly retries?: number | undefined
  /** After an interruption, how long a body may ignore it before its worker is replaced. Default: for ever. */
  readonly killAfter?: Duration.Input | undefined
  /** Buffers to move instead of copy. Nothing else is ever detached. */
  readonly transfer?: ReadonlyArray<ArrayBuffer> | undefined
}

export const unsealInput = (execution: Execution, body: Body, sealed: unknown): unknown =>
  decodeWith(body.input, execution.unseal(sealed), "input", body.name)

export const run = routine("run", (execution, input, _detail, bodies) => {
  const body = bodies[0]!
  execution.invoke(body, unsealInput(execution, body, input), {
    reply: (value) => execution.replyWith(() => sealResult(body, value, execution.node.limits)),
    fail: (error) => execution.fail(error),
  })
})

/** Calling a generator runs none of it, and where its result is dropped nothing would show that. */
export const refuseGenerator = (body: Body): Body => {
  if (!body.isGenerator) return body
  throw new InvalidValue({
    message: `"${body.name}" is a generator, so calling it would run nothing. Use Task.stream, or return \`Effect.gen(function* ...)\`.`,
  })
}

/** Like `run`, but the result stays unsent, so it may be anything. */
export const runUnanswered = routine("send", (execution, input, _detail, bodies) => {
  const body = refuseGenerator(bodies[0]!)
  execution.invoke(body, unsealInput(execution, body, input), {
    reply: (result) => execution.replyWith(() => refuseEffect(body.name, result)),
    fail: (error) => execution.fail(error),
  })
})

/** Throws unless the value is a whole number of at least `least`. */
export const wholeNumber = (what: string, value: number, least: number): number => {
  if (Number.isSafeInteger(value) && value >= least) return value
  throw new InvalidValue({ message: `${what} must be a whole number, ${least} or more, not ${String(value)}.` })
}

export const millisOf = (what: string, duration: Duration.Input): number => {
  const millis = Option.getOrUndefined(Option.map(Duration.fromInput(duration), Duration.toMillis))
  if (millis !== undefined && millis >= 0 && !Number.isNaN(duration)) return millis
  throw new InvalidValue({ message: `${what} must be a duration, such as "5 seconds", not ${String(duration)}.` })
}

export const sealInput = (node: Node, code: Code, input: unknown, options: CallOptions | undefined): Sealed => {
  if (options?.transfer?.some((buffer) => !(buffer instanceof ArrayBuffer))) {
    throw new InvalidValue({ message: "`transfer` takes ArrayBuffers. For a typed array, name its `buffer`." })
  }
  return seal(encodeWith(code.schemas.input, input, "input", code.name), "input", node.limits, options?.transfer)
}

/**
 * The stack of the code that is calling `entry`, where the cluster's `callSites` setting is on. An effect runs long
 * after it was made, so this is taken as it is made.
 */
export const callSiteOf = (entry: (...args: never) => unknown): string | undefined => {
  const context = Fiber.getCurrent()?.context
  const node = context && (Context.getOrUndefined(context, Cluster) as Node | undefined)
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
    const waiter = isAwaited && Context.get(this.context, CurrentActivity)?.waiter
    const traced = this.#spanContext ? { ...detail, span: this.#spanContext } : detail
    return waiter ? { ...traced, waiter } : traced
  }

  /** A failure as the caller gets it. */
  explain(code: Pick<Code, "name" | "schemas">, failure: Error): ClusterError {
    let error = unsealFailure(code.schemas, code.name, failure)
    if (error instanceof TaskCrashed && error.span === undefined && this.span?._tag === "Span") {
      error = amend(error, `${error.message}\nIt was called in the span "${this.span.name}".`, { span: this.span.name })
    }
    if (this.#stack && error instanceof Error) error.stack += this.#stack
    return error
  }
}

/** What to send for a call of `code` by a routine. It throws for a wrong option. */
export const orderFor = (
  code: Code,
  routineName: string,
  input: Sealed,
  options: CallOptions | undefined,
  origin: Origin,
  detail?: object,
): Order => ({
  name: code.name,
  needs: code.needs,
  operation: code.operation(routineName),
  input,
  detail: origin.describe(detail, routineName !== "spawn" && routineName !== "send"),
  context: origin.context,
  target: options?.on ?? "any",
  leavesNothing: routineName === "run",
  retries: wholeNumber("`retries`", options?.retries ?? code.retries, 0),
  killAfterMillis: options?.killAfter === undefined ? undefined : millisOf("`killAfter`", options.killAfter),
})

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

  reply(sealed: unknown): void {
    let result: Effect.Effect<A, ClusterError>
    try {
      result = Effect.succeed(unsealResult(this.#code.schemas, this.#code.name, sealed) as A)
    } catch (invalid) {
      result = failWith(invalid)
    }
    this.#resume(result)
  }

  fail(error: Error): void {
    this.#resume(Effect.fail(this.#origin.explain(this.#code, error)))
  }
}

/** Sends an order and waits for its result. */
export const awaitResult = <A, E>(
  node: Node,
  code: Code,
  order: Order,
  origin: Origin,
): Effect.Effect<A, E | ClusterError> =>
  waitOn<A, E>(origin.fiber, (resume) => node.dispatcher.submit(order, new Resumption(code, origin, resume)))

/** A call with no options, for work that a node knows only by its name. */
export const callCode = (code: Code, input: unknown): Op<unknown> =>
  withNode((node, fiber) => {
    const origin = new Origin(fiber)
    const order = orderFor(code, "run", sealInput(node, code, input, undefined), undefined, origin)
    return awaitResult(node, code, order, origin)
  })
