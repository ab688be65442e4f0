import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import type { Body, Running } from "../code/Work.ts"
import { Handle } from "../handles/Handle.ts"
import type { Node } from "../node/Node.ts"
import { type CallSpan, continuing, type SpanContext } from "../watch/spans.ts"
import { unseal } from "../wire/codec.ts"
import type { Pending, Request } from "../wire/Link.ts"
import { Parcel, type Sealed } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import { crashed, ending, errorsOf, isUnfinished, report, type Unfinished } from "./outcome.ts"
import type { Job } from "./routine.ts"

/** A turn of an actor, by its node and its number there. */
export type Waiter = readonly [node: WorkerId, turn: number]

/** The turn that waits for the current fiber, if any. It passes through calls, so that a cycle of asks can be found. */
export const CurrentWaiter = Context.Reference<Waiter | undefined>("tutti/Waiter", { defaultValue: () => undefined })

/** What any call may say beside its input. Each routine adds its own fields. */
export interface Detail {
  /** The span in which the call was made. */
  readonly span?: SpanContext | undefined
  readonly waiter?: Waiter | undefined
}

/** Runs just before an Effect body's scope closes, with its result. */
export type BeforeClose = (value: unknown, scope: Scope.Scope) => Effect.Effect<unknown, unknown>

/** The call that the current fiber serves, if any. */
export const CurrentExecution = Context.Reference<Execution | undefined>("tutti/Execution", {
  defaultValue: () => undefined,
})

/** One call on the node that serves it, from its arrival to its answer. */
export class Execution implements Running {
  readonly node: Node
  readonly request: Request
  readonly job: Job
  readonly ticket: number
  /** Whether the caller may take it back, and send it elsewhere. */
  readonly isRecallable: boolean
  readonly detail: Detail | undefined
  input: Sealed
  isEnded = false
  /** Whether it outlasted the turn in which it began. */
  isWaiting = false
  /** Since when, if the cluster is watched. */
  waitingSince: number | undefined
  /** Present where its caller exports spans. */
  span: CallSpan | undefined
  #isStopped = false
  #abort: AbortController | undefined
  #fibers: Set<Fiber.Fiber<unknown, unknown>> | undefined
  #handles: Array<Handle> | undefined

  /** On the wire, the ticket of a call that cannot be recalled is negative. */
  constructor(node: Node, job: Job, request: Request, ticket: number, input: Sealed, detail: Detail | undefined) {
    this.node = node
    this.job = job
    this.request = request
    this.ticket = Math.abs(ticket)
    this.isRecallable = ticket > 0
    this.input = input
    this.detail = detail
    request.onCancel = () => this.stop()
  }

  get worker(): WorkerId {
    return this.node.id
  }

  get caller(): WorkerId {
    return this.request.from
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController()
    if (this.#isStopped) this.#abort.abort()
    return this.#abort.signal
  }

  /** A property and not a method, so that bodies can take it out of `running`. */
  readonly stopped = (): boolean => this.#isStopped || this.node.ledger.isStopped(this.request.from, this.ticket)

  /** The caller gave up. The answer still goes out when the body has ended, which tells the caller that it has. */
  stop(): void {
    this.#isStopped = true
    this.#abort?.abort()
    for (const fiber of this.#fibers ?? []) fiber.interruptUnsafe()
  }

  /** Has `stop` interrupt that fiber. */
  adopt(fiber: Fiber.Fiber<unknown, unknown>): void {
    this.#fibers ??= new Set()
    this.#fibers.add(fiber)
    fiber.addObserver(() => this.#fibers!.delete(fiber))
  }

  /** Opens an input. Waits on its handles then end when this call is stopped. */
  unseal(sealed: unknown): unknown {
    if (sealed instanceof Parcel) {
      for (const handle of sealed.attachments) {
        if (!(handle instanceof Handle)) continue
        handle.holder = this
        this.#handles ??= []
        this.#handles.push(handle)
      }
    }
    return unseal(sealed)
  }

  /** Runs a body, whether it is plain, async or an effect. A plain one gets no fiber and answers at once. */
  invoke(body: Body, input: unknown, answer: Pending, beforeClose?: BeforeClose): void {
    let result: unknown
    try {
      result = body.run(input, this)
      if (isUnfinished(result)) return this.await(body, result, answer, beforeClose)
    } catch (thrown) {
      return answer.fail(this.crashed(body, thrown))
    }
    answer.reply(result)
  }

  /** The rest of `invoke`, for a result that is not there yet. */
  await(body: Body, result: Unfinished, answer: Pending, beforeClose?: BeforeClose): void {
    if (!Effect.isEffect(result)) {
      Promise.resolve(result).then(
        (value) => answer.reply(value),
        (thrown) => answer.fail(this.crashed(body, thrown)),
      )
      return
    }
    const effect = beforeClose
      ? Effect.tap(result, (value) => Scope.Scope.use((scope) => beforeClose(value, scope)))
      : result
    const fiber = Effect.runForkWith(this.#context() as Context.Context<unknown>)(Effect.scoped(effect))
    this.adopt(fiber)
    fiber.addObserver((exit) => {
      if (exit._tag === "Success") return answer.reply(exit.value)
      const [first, ...others] = errorsOf(body, this.worker, exit.cause)
      for (const other of others)
        this.node.warn(`"${body.name}" failed in more than one way. Its caller did not get this: ${report(other)}`)
      answer.fail(
        first ?? (this.stopped() ? ending("Interrupted") : crashed(body, this.worker, new Error(INTERRUPTED_ITSELF))),
      )
    })
    if (this.#isStopped) fiber.interruptUnsafe()
  }

  /** A throw that only passes on the abort of `signal` is no crash. */
  crashed(body: Body, thrown: unknown): Error {
    const isAbort = this.stopped() && thrown instanceof Error && thrown.name === "AbortError"
    return isAbort ? ending("Interrupted") : crashed(body, this.worker, thrown)
  }

  reply(value: unknown): void {
    if (this.#mustSettle()) return this.node.executor.settle(() => this.#end(value))
    this.#end(value)
  }

  /** Replies with what the function returns, or fails with what it throws. */
  replyWith(compute: () => unknown): void {
    let value: unknown
    try {
      value = compute()
    } catch (error) {
      return this.fail(error as Error)
    }
    this.reply(value)
  }

  fail(error: Error): void {
    if (this.#mustSettle()) return this.node.executor.settle(() => this.#end(undefined, error))
    this.#end(undefined, error)
  }

  /** An effect may have sent something and ended in the turn in which it began. */
  #mustSettle(): boolean {
    return (this.isWaiting || this.#fibers !== undefined) && this.node.executor.mustSettle()
  }

  #end(value: unknown, error?: Error): void {
    if (this.isEnded) return
    this.isEnded = true
    this.span?.end(error)
    if (error) this.request.fail(error)
    else this.request.reply(value)
    if (this.#handles) for (const handle of this.#handles) handle.holder = undefined
    if (this.isWaiting) this.node.executor.ended(this)
  }

  #context(): Context.Context<never> {
    const { span, waiter } = this.detail ?? {}
    let context = Context.add(this.node.context, CurrentExecution, this)
    if (waiter) context = Context.add(context, CurrentWaiter, waiter)
    return continuing(this.node, context, this.span?.context ?? span)
  }
}

const INTERRUPTED_ITSELF =
  "The task was interrupted from within: by itself, or by a fiber or future that it waited for."
