/**
 * The control messages between endpoints, as JSON. A note travels on the reliable stream, in order with the batches. A
 * datagram is a packet of its own, and may be lost. Each is declared once, for both its type and its check.
 */
import type { CrashRecord, Deposits, Launch, Resources, Signal, WorkerSettings } from "tutti/plugin"
import { Shape } from "#core/wire"
import { decoder, type Union } from "./tagged.ts"

const { array, boolean, oneOf, optional, string, struct, structOf, tuple, unknown } = Shape

const upTo = (most: number, least = 0) => Shape.integer(least, most)
const integer = Shape.integer(Number.MIN_SAFE_INTEGER)
const count = Shape.integer(0)
const id = upTo(2 ** 32 - 1, 1)
const address = upTo(2 ** 48 - 1)

const signal: Shape.Setting<Signal> = tuple(oneOf("recall", "stop", "probe", "shown"), integer)
const crashRecord = structOf<CrashRecord>({
  callers: count,
  started: array(tuple(id, integer)),
  trails: optional(array(tuple(count, count))),
})

/** Only what an endpoint itself uses is checked. The rest is for the workers. */
const workerSettings = struct({
  limits: struct({ transitBytes: optional(upTo(2 ** 32)) }),
}) as Shape.Setting<WorkerSettings>

/** More threads than any machine has. It bounds what one join can make the controller admit. */
export const MAX_THREADS = 4096

/** The reason that is reported for a worker which the controller asked to stop. */
export const STOPPED = "was stopped"

const hello = struct({
  role: oneOf("host", "client"),
  /** The workers that it offers. */
  threads: upTo(MAX_THREADS),
  /** The tag of the order that launched it. A self-started host has none. */
  tag: optional(string),
  index: optional(count),
  place: string,
  labels: array(string),
  reserved: optional(boolean),
  resources: optional(Shape.row<Resources>()),
  /** The wall time that it has left. */
  wallMillis: optional(count),
  /** For a replica: the name that its copy of the program has in elections. */
  copy: optional(string),
})

/** How a host or a client introduces itself. */
export type Hello = Shape.Type<typeof hello>

const program = struct({
  place: string,
  /** In milliseconds since 1970. */
  startedAt: count,
})

/** How a controller identifies itself on a server where other programs may use the same cluster name. */
export type ControllerInfo = Shape.Type<typeof program>

const term = struct({ run: string, epoch: id })

/** Which replicated cluster a coordinator belongs to, and its epoch there. */
export type TermName = Shape.Type<typeof term>

export const launch = struct({ count }) as Shape.Setting<Launch>

const loss = struct({ reason: string, output: optional(string), evidence: optional(crashRecord) })

const heldNode = struct({
  id,
  launch: optional(launch),
  deposits: Shape.row<Deposits>(),
  /** Present if it has ended, and the last coordinator may not have heard. */
  exit: optional(struct({ loss, stuck: boolean })),
})

/** A node, as its process reports it to a new coordinator. */
export type HeldNode = Shape.Type<typeof heldNode>

// A field that an earlier release lacks is optional. That release ignores it.
const datagrams = {
  /** A discovery request. It has a `program` if a controller sent it, to look for rivals. */
  knock: { program: optional(program), term: optional(term) },
  /**
   * A controller's answer to `knock`: its timeouts, and how many other controllers it knows with its cluster's name.
   */
  here: {
    liveness: struct({ silenceMillis: upTo(2 ** 31, 1), downtimeMillis: count }),
    program: optional(program),
    rivals: optional(count),
    /** Present if it is a coordinator, which also calls on the members of its predecessors this way. */
    term: optional(term),
  },
  /** Only a member that `follows` coordinators can join one. */
  join: { hello, follows: optional(boolean) },
  /** From the controller: the addressee is not, or no longer, part of this cluster. */
  leave: { dismissed: boolean, reason: string },
  /** The sender is ending. For a host that died, its supervisor sends this from the host's address. */
  farewell: { reason: string, output: optional(string) },
} as const

export const welcome = {
  settings: workerSettings,
  argv: array(string),
  nodeFlags: array(string),
  guest: optional(struct({ command: array(string), sharers: count })),
  /** The key of this run's direct links. Without it, there are none. */
  linkKey: optional(string),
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
  welcome,
  /** A coordinator adds the `launch`, for its successors. */
  start: { worker: id, launch: optional(launch) },
  stop: { worker: id },
  printed: {},
  // From a host to the controller. A worker is `stuck` if it was given up on while its thread still ran.
  exited: { worker: id, loss, stuck: boolean },
  retiring: { reason: string, graceMillis: count },
  output: { stream: oneOf("stdout", "stderr"), lines: array(string) },
  // The rest are for a replicated cluster. From the coordinator, for the process to keep. A deposit with no value goes.
  enrolled: { record: unknown },
  deposit: { node: id, key: string, value: unknown },
  // To a new coordinator, before all else.
  rejoin: { hello, record: unknown, nodes: array(heldNode), peers: array(address) },
  // Between the coordinator and a replica. replicas/orders.ts has the messages.
  order: { message: unknown },
} as const

export type Datagram = Union<typeof datagrams>
export type DatagramOf<Kind extends Datagram["kind"]> = Extract<Datagram, { readonly kind: Kind }>
export type Note = Union<typeof notes>
export type NoteOf<Kind extends Note["kind"]> = Extract<Note, { readonly kind: Kind }>

/** Encodes a note or a datagram. */
export const encode = (message: Datagram | Note): Uint8Array => Buffer.from(JSON.stringify(message))

/** Nothing, if it is malformed. */
export const decodeDatagram: (bytes: Uint8Array) => Datagram | undefined = decoder(datagrams)

/** Nothing, if it is malformed. */
export const decodeNote: (bytes: Uint8Array) => Note | undefined = decoder(notes)
