/** A body's result or failure, as the worker sends it and as the caller gets it. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type ClusterError, InvalidValue, NoWorkers, RefReleased } from "../base/Errors.ts"
import { DeclaredFailure, Interrupted } from "../base/endings.ts"
import type { Limits } from "../base/Limits.ts"
import type { Body, Schemas } from "../cluster/Work.ts"
import { deserialize, serialize } from "../codec/codec.ts"
import { Payload, type Serialized } from "../codec/Payload.ts"
import { type AnyCodec, decodeWith, encodeWith } from "../codec/schemas.ts"
import { Handle } from "../kernel/Handle.ts"

/** A promise that gives an effect has not run it, and where the result is dropped nothing would show that. */
export const refuseEffect = (name: string, dropped: unknown): void => {
  if (!Effect.isEffect(dropped) || Exit.isExit(dropped) || dropped instanceof Error) return
  throw new InvalidValue({
    message: `"${name}" is async and returned an effect, which nothing runs. Leave out \`async\`, or await the effect through \`run\`.`,
  })
}

/** Serializes what a body gives back. It throws where that cannot be sent, or would be of no use to the caller. */
export const serializeResult = (
  body: Body,
  value: unknown,
  limits: Limits,
  schema: AnyCodec | undefined = body.output,
): Serialized => refuseReleased(body, serialize(encodeWith(schema, value, "result", body.name), "result", limits))

export const refuseReleased = (body: Body, serialized: Serialized): Serialized => {
  if (
    !(
      serialized instanceof Payload &&
      serialized.attachments.some((it) => it instanceof Handle && it.ownership?.isReleased)
    )
  )
    return serialized
  throw new RefReleased({
    message: `"${body.name}" returned a handle that it made, which was released when the task's scope closed. Run the task with Task.spawn, which passes such handles to the future's scope, or make the handle in the caller and pass it in.`,
  })
}

/** The caller's side of `serializeResult`. */
export const deserializeResult = (schemas: Schemas, name: string, serialized: unknown): unknown =>
  decodeWith(schemas.output, deserialize(serialized), "result", name)

/** The caller's side of `failureOf`: a declared error becomes its own class again. */
export const deserializeFailure = (schemas: Schemas, name: string, error: Error): ClusterError => {
  // A caller that cancels hears nothing more, so this is a stop that it did not ask for.
  if (error instanceof Interrupted) {
    return new NoWorkers({
      message: `"${name}" was stopped, since the cluster is closing. Finish the work inside the cluster's scope.`,
    })
  }
  if (!(error instanceof DeclaredFailure) || "by" in error) return error as ClusterError
  try {
    const own = decodeWith(schemas.error, error.encoded, "error", name)
    if (own instanceof Error && error.stack) own.stack = error.stack
    return own as ClusterError
  } catch (invalid) {
    return invalid as ClusterError
  }
}
