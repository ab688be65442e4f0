/** Spans that continue on other nodes. Each goes back, when it ends, to the tracer under which its trace began. */

import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import { DeclaredFailure, Interrupted } from "../base/endings.ts"
import type { WorkerId } from "../base/ids.ts"
import { deserialize, serialize } from "../codec/codec.ts"
import type { Node } from "../kernel/Node.ts"
import { portableCause, report } from "../kernel/outcome.ts"
import { serve, tell } from "../kernel/requests.ts"
import { nodeIn } from "../kernel/service.ts"
import { SPAN } from "../protocol/observe.ts"
import type { SpanContext } from "../protocol/tasks.ts"

/** A node, and the number of one of its tracers. */
type Sink = readonly [node: WorkerId, tracer: number]

interface SpanId {
  readonly traceId: string
  readonly spanId: string
}

type Attributes = Array<readonly [key: string, value: unknown]>

interface EndedSpan extends SpanId {
  readonly name: string
  readonly kind: Tracer.SpanKind
  readonly parentId: string | undefined
  readonly startTime: bigint
  readonly endTime: bigint
  readonly attributes: Attributes
  readonly events: Array<readonly [name: string, time: bigint, attributes: Attributes]>
  readonly links: Array<readonly [SpanId, Attributes]>
  readonly failure: { readonly error: unknown } | "interrupted" | undefined
}

/** The tracers of this node's program. It keeps none of them alive. */
class Tracers {
  readonly #numbers = new WeakMap<Tracer.Tracer, number>()
  readonly #tracers = new Map<number, WeakRef<Tracer.Tracer>>()
  readonly #collected = new FinalizationRegistry<number>((number) => this.#tracers.delete(number))
  #last = 0

  numberOf(tracer: Tracer.Tracer): number {
    const known = this.#numbers.get(tracer)
    if (known !== undefined) return known
    this.#numbers.set(tracer, ++this.#last)
    this.#tracers.set(this.#last, new WeakRef(tracer))
    this.#collected.register(tracer, this.#last)
    return this.#last
  }

  find(number: number): Tracer.Tracer | undefined {
    return this.#tracers.get(number)?.deref()
  }
}

const exitOf = ({ failure }: EndedSpan): Exit.Exit<void, unknown> =>
  !failure ? Exit.void : failure === "interrupted" ? Exit.interrupt() : Exit.fail(failure.error)

export const spanEnded = serve(SPAN, (node, [number, serialized]) => {
  const tracer = node.get(Tracers).find(number)
  if (!tracer) return
  const ended = deserialize(serialized) as EndedSpan
  const { name, kind, traceId, spanId, parentId, startTime } = ended
  try {
    const span = tracer.span({
      name,
      kind,
      startTime,
      parent: parentId ? Option.some(Tracer.externalSpan({ traceId, spanId: parentId })) : Option.none(),
      root: !parentId,
      sampled: true,
      annotations: Context.empty(),
      links: ended.links.map(([to, about]) => ({
        span: Tracer.externalSpan(to),
        attributes: Object.fromEntries(about),
      })),
    })
    // A tracer makes up ids and cannot be given any, yet this span's children have named it already.
    Object.defineProperties(span, { traceId: { value: traceId }, spanId: { value: spanId } })
    for (const [key, value] of ended.attributes) span.attribute(key, value)
    for (const [event, time, about] of ended.events) span.event(event, time, Object.fromEntries(about))
    span.end(ended.endTime, exitOf(ended))
  } catch (thrown) {
    node.warn(`The tracer threw at the span "${name}": ${report(thrown)}`)
  }
})

const portable = (attributes: Iterable<readonly [string, unknown]>): Attributes =>
  Array.from(attributes, ([key, value]) => [key, portableCause(value)])

const failureOf = (exit: Exit.Exit<unknown, unknown>): EndedSpan["failure"] => {
  if (Exit.isSuccess(exit)) return undefined
  const error = Cause.squash(exit.cause)
  if (Cause.hasInterruptsOnly(exit.cause) || error instanceof Interrupted) return "interrupted"
  return { error: error instanceof DeclaredFailure && "encoded" in error ? error.encoded : portableCause(error) }
}

class ForwardedSpan extends Tracer.NativeSpan {
  readonly #tracer: ForwardingTracer

  constructor(tracer: ForwardingTracer, options: Parameters<Tracer.Tracer["span"]>[0]) {
    super(options)
    this.#tracer = tracer
  }

  override end(endTime: bigint, exit: Exit.Exit<unknown, unknown>): void {
    if (this.status._tag === "Ended") return
    super.end(endTime, exit)
    if (!this.sampled) return
    const { name, kind, traceId, spanId, startTime } = this
    this.#tracer.forward({
      name,
      kind,
      traceId,
      spanId,
      parentId: Option.getOrUndefined(this.parent)?.spanId,
      startTime,
      endTime,
      attributes: portable([...this.attributes, ["tutti.worker", this.#tracer.node.id]]),
      events: this.events.map(([event, time, about]) => [event, time, portable(Object.entries(about))]),
      links: this.links.map(({ span, attributes }) => [
        { traceId: span.traceId, spanId: span.spanId },
        portable(Object.entries(attributes)),
      ]),
      failure: failureOf(exit),
    })
  }
}

export class ForwardingTracer implements Tracer.Tracer {
  readonly node: Node
  readonly sink: Sink

  constructor(node: Node, sink: Sink) {
    this.node = node
    this.sink = sink
  }

  span(options: Parameters<Tracer.Tracer["span"]>[0]): Tracer.Span {
    return new ForwardedSpan(this, options)
  }

  forward(span: EndedSpan): void {
    try {
      tell(this.node, this.sink[0], SPAN, [this.sink[1], serialize(span, "span")])
    } catch (thrown) {
      this.node.warn(`The span "${span.name}" could not be sent: ${report(thrown)}`)
    }
  }
}

/** What a call that this fiber makes says of its span. */
export const spanContextOf = ({ cache: { span, tracer }, context }: Fiber.Fiber<unknown, unknown>) => {
  if (!span) return undefined
  const node = nodeIn(context)
  let sink: Sink | undefined
  if (tracer instanceof ForwardingTracer) sink = tracer.sink
  else if (node && tracer && tracer !== Tracer.nativeTracer) sink = [node.id, node.get(Tracers).numberOf(tracer)]
  return { traceId: span.traceId, spanId: span.spanId, sampled: span.sampled, sink } satisfies SpanContext
}

/** The services of a fiber that works for a call that was made in that span. */
export const continuing = <R>(node: Node, context: Context.Context<R>, span: SpanContext | undefined) => {
  if (!span) return context
  const under = Context.add(context, Tracer.ParentSpan, Tracer.externalSpan(span))
  return span.sink ? Context.add(under, Tracer.Tracer, new ForwardingTracer(node, span.sink)) : under
}

/** The span of one call on the node that serves it. A body that is no effect has no other. */
export class CallSpan {
  /** What the body's own spans continue. */
  readonly context: SpanContext
  readonly #span: Tracer.Span
  readonly #clock: Clock.Clock

  constructor(node: Node, name: string, parent: SpanContext, sink: Sink) {
    this.#clock = Context.get(node.context, Clock.Clock)
    this.#span = new ForwardingTracer(node, sink).span({
      name,
      kind: "server",
      parent: Option.some(Tracer.externalSpan(parent)),
      root: false,
      sampled: true,
      annotations: Context.empty(),
      links: [],
      startTime: this.#clock.currentTimeNanosUnsafe(),
    })
    this.context = { ...parent, spanId: this.#span.spanId }
  }

  /** Gives none where nobody would export it. */
  static begin(node: Node, name: string, parent: SpanContext): CallSpan | undefined {
    return parent.sink && parent.sampled ? new CallSpan(node, name, parent, parent.sink) : undefined
  }

  end(error: Error | undefined): void {
    this.#span.end(this.#clock.currentTimeNanosUnsafe(), error ? Exit.fail(error) : Exit.void)
  }
}
