/** The errors that clients see. */
import * as Data from "effect/Data"
import * as Predicate from "effect/Predicate"

/** Each code, with the HTTP status that means the same. */
const STATUS = {
  MalformedRequest: 400,
  InvalidValue: 400,
  IdReused: 409,
  Cancelled: 410,
  RequestTooLarge: 413,
  Overloaded: 429,
  TaskCrashed: 500,
  UnsendableReply: 500,
  InternalError: 500,
  Unavailable: 503,
  Timeout: 504,
}

/** The status of an error that the work declares. Its code is its tag. */
const DECLARED_STATUS = 422

/** A message may quote the request, and must stay far below any `max_payload`. */
const MAX_MESSAGE_CHARACTERS = 400

/** Tutti's errors that are transient, so that a client may retry. */
const TRANSIENT = new Set<unknown>([
  "WorkerLost",
  "NoWorkers",
  "ActorStopped",
  "LimitExceeded",
  "StoreFailed",
  "ClusterUnreachable",
])

export class Refusal extends Data.TaggedError("Refusal")<{
  readonly code: string
  readonly status: number
  readonly message: string
  /** JSON. */
  readonly details?: unknown
  /** For the program's log alone: it may hold paths, stacks and the names of machines. */
  readonly cause?: unknown
}> {}

const cut = (text: string): string =>
  text.length > MAX_MESSAGE_CHARACTERS ? `${text.slice(0, MAX_MESSAGE_CHARACTERS)}…` : text

export const refusal = (code: keyof typeof STATUS, message: string, cause?: unknown): Refusal =>
  new Refusal({ code, status: STATUS[code], message: cut(message), cause })

const textIn = (value: unknown, key: string): string | undefined =>
  Predicate.hasProperty(value, key) && typeof value[key] === "string" ? value[key] : undefined

/** The refusal for an error that the work declares. Only what the error's schema encodes reaches the client. */
export const declared = (details: unknown): Refusal => {
  const code = cut(textIn(details, "_tag") ?? "Failed")
  return new Refusal({ code, status: DECLARED_STATUS, message: cut(textIn(details, "message") || code), details })
}

/** The refusal for any other error. Its details go to the log, and not to the client. */
export const undeclared = (error: unknown): Refusal => {
  const tag = textIn(error, "_tag")
  if (TRANSIENT.has(tag)) return refusal("Unavailable", `The cluster cannot serve this now (${tag}).`, error)
  const code = tag === "TaskCrashed" ? tag : "InternalError"
  return refusal(code, "The request failed. The program's log says why.", error)
}
