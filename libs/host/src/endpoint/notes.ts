/**
 * The control messages between endpoints, as JSON. A note travels on the reliable stream, in order with the batches. A
 * datagram is a packet of its own, and may be lost. Each is declared once, for both its type and its check.
 *
 * The checks are plain predicates, and not the `Setting` kit, because that imports Effect. They run on relay threads
 * and on the main threads of hosts, which start faster and stay smaller without it.
 */
import type { CrashRecord, Signal, WorkerSettings } from "tutti/plugin"

type Check<A> = (value: unknown) => value is A
type Checked<C> = C extends Check<infer A> ? A : never
type Fields = Readonly<Record<string, Check<unknown>>>
type Shape<F extends Fields> = {
  readonly [K in keyof F as undefined extends Checked<F[K]> ? never : K]: Checked<F[K]>
} & {
  readonly [K in keyof F as undefined extends Checked<F[K]> ? K : never]?: Checked<F[K]>
}
type Union<Table extends Record<string, Fields>> = {
  [Kind in keyof Table]: { readonly kind: Kind } & Shape<Table[Kind]>
}[keyof Table]

const text = (value: unknown): value is string => typeof value === "string"
const flag = (value: unknown): value is boolean => typeof value === "boolean"
const integer = (value: unknown): value is number => Number.isSafeInteger(value)
const upTo =
  (most: number, least = 0) =>
  (value: unknown): value is number =>
    integer(value) && value >= least && value <= most
const count = upTo(Number.MAX_SAFE_INTEGER)
const id = upTo(2 ** 32 - 1, 1)
const address = upTo(2 ** 48 - 1)
const optional =
  <A>(check: Check<A>) =>
  (value: unknown): value is A | undefined =>
    value === undefined || check(value)
const list =
  <A>(check: Check<A>) =>
  (value: unknown): value is ReadonlyArray<A> =>
    Array.isArray(value) && value.every(check)
const oneOf =
  <const A extends string>(...choices: ReadonlyArray<A>) =>
  (value: unknown): value is A =>
    choices.some((choice) => choice === value)
const pair =
  <A, B>(first: Check<A>, second: Check<B>) =>
  (value: unknown): value is readonly [A, B] =>
    Array.isArray(value) && first(value[0]) && second(value[1])
const isRecord = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null
const shape =
  <F extends Fields>(fields: F) =>
  (value: unknown): value is Shape<F> =>
    isRecord(value) && Object.entries(fields).every(([key, check]) => check(value[key]))

const signal: Check<Signal> = pair(oneOf("recall", "stop", "probe", "shown"), integer)
const crashRecord: Check<CrashRecord> = shape({
  callers: count,
  started: list(pair(id, integer)),
  trails: optional(list(pair(count, count))),
})
const workerSettings = (value: unknown): value is WorkerSettings =>
  isRecord(value) && shape({ transitBytes: optional(upTo(2 ** 32)) })(value.limits)

/** More threads than any machine has. It bounds what one join can make the controller admit. */
export const MAX_THREADS = 4096

/** The reason that is reported for a worker which the controller asked to stop. */
export const STOPPED = "was stopped"

const hello = shape({
  role: oneOf("host", "client"),
  /** The workers that it offers. */
  threads: upTo(MAX_THREADS),
  /** The tag of the order that launched it. A self-started host has none. */
  tag: optional(text),
  index: optional(count),
  place: text,
  labels: list(text),
  /** The wall time that it has left. */
  wallMillis: optional(count),
})

/** How a host or a client introduces itself. */
export type Hello = Checked<typeof hello>

const program = shape({
  place: text,
  /** In milliseconds since 1970. */
  startedAt: count,
})

/** How a controller identifies itself on a server where other programs may use the same cluster name. */
export type ControllerInfo = Checked<typeof program>

// A field that an earlier release lacks is optional. That release ignores it.
const datagrams = {
  /** A discovery request. It has a `program` if a controller sent it, to look for rivals. */
  knock: { program: optional(program) },
  /**
   * A controller's answer to `knock`: its timeouts, and how many other controllers it knows with its cluster's name.
   */
  here: {
    liveness: shape({ silenceMillis: upTo(2 ** 31, 1), downtimeMillis: count }),
    program: optional(program),
    rivals: optional(count),
  },
  join: { hello },
  /** From the controller: the addressee is not, or no longer, part of this cluster. */
  leave: { dismissed: flag, reason: text },
  /** The sender is ending. For a host that died, its supervisor sends this from the host's address. */
  farewell: { reason: text, output: optional(text) },
} as const

const notes = {
  // Between any two endpoints. `question` is 0 where no answer is wanted.
  signal: { from: id, to: id, signal, question: count },
  answer: { question: count, started: integer },
  // To the controller's endpoint.
  where: { worker: id },
  unreachable: { address },
  dropped: { count },
  // From the controller's endpoint.
  at: { worker: id, address: optional(address) },
  gone: { address },
  // From the controller to a host.
  welcome: {
    settings: workerSettings,
    argv: list(text),
    nodeFlags: list(text),
    guest: optional(shape({ command: list(text), sharers: count })),
  },
  start: { worker: id },
  stop: { worker: id },
  printed: {},
  // From a host to the controller. A worker is `stuck` if it was given up on while its thread still ran.
  exited: {
    worker: id,
    loss: shape({ reason: text, output: optional(text), evidence: optional(crashRecord) }),
    stuck: flag,
  },
  retiring: { reason: text, graceMillis: count },
  output: { stream: oneOf("stdout", "stderr"), lines: list(text) },
} as const

export type Datagram = Union<typeof datagrams>
export type DatagramOf<Kind extends Datagram["kind"]> = Extract<Datagram, { readonly kind: Kind }>
export type Note = Union<typeof notes>
export type NoteOf<Kind extends Note["kind"]> = Extract<Note, { readonly kind: Kind }>

/** Encodes a note or a datagram. */
export const encode = (message: Datagram | Note): Uint8Array => Buffer.from(JSON.stringify(message))

const decoder = <Table extends Record<string, Fields>>(table: Table) => {
  const checks = new Map<unknown, Check<unknown>>(Object.entries(table).map(([kind, fields]) => [kind, shape(fields)]))
  const isMessage = (value: unknown): value is Union<Table> => isRecord(value) && !!checks.get(value.kind)?.(value)
  return (bytes: Uint8Array): Union<Table> | undefined => {
    try {
      const value: unknown = JSON.parse(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString())
      return isMessage(value) ? value : undefined
    } catch {
      return undefined
    }
  }
}

/** Nothing, if it is malformed. */
export const decodeDatagram: (bytes: Uint8Array) => Datagram | undefined = decoder(datagrams)

/** Nothing, if it is malformed. */
export const decodeNote: (bytes: Uint8Array) => Note | undefined = decoder(notes)
