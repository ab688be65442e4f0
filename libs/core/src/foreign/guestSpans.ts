/** Spans that a worker in another language has timed itself. */

import * as Effect from "effect/Effect"
import { InvalidValue } from "../base/Errors.ts"
import * as Setting from "../base/Setting.ts"
import { ForwardingTracer } from "../tracing/spans.ts"

const { number, object, record, string, unknown } = Setting

const guestSpan = object(
  {
    name: string,
    id: string,
    parent: string,
    began: number,
    ended: number,
    attributes: record(unknown),
    error: string,
  },
  ["name", "id", "began", "ended"],
)

const nanos = (millis: number): bigint => BigInt(Math.round(1000 * millis)) * 1000n

/** Adds a span to the trace of the call that this fiber serves, if anyone exports that. */
export const recordSpan = (input: unknown): Effect.Effect<void, InvalidValue> =>
  Effect.withFiber(({ cache: { span, tracer } }) => {
    const problem = guestSpan.problem(input, "span")
    if (problem !== undefined) return Effect.fail(new InvalidValue({ message: problem }))
    if (!span?.sampled || !(tracer instanceof ForwardingTracer)) return Effect.void
    const { name, id, parent = span.spanId, began, ended, attributes, error } = input as Setting.Type<typeof guestSpan>
    tracer.forward({
      name,
      kind: "internal",
      traceId: span.traceId,
      spanId: id,
      parentId: parent,
      startTime: nanos(began),
      endTime: nanos(ended),
      attributes: Object.entries({ ...attributes, "tutti.worker": tracer.node.id }),
      events: [],
      links: [],
      failure: error === undefined ? undefined : { error },
    })
    return Effect.void
  })
