/**
 * What a coordinator and a replica say about orders. The coordinator launches nothing itself: its `OrderIssuer` asks the
 * `OrderExecutor` of the replica that a launch names, which has the managers. A message that is not known is ignored.
 *
 * Orders outlive a coordinator. Its successor sends `stock`, then the launches that are still wanted, and then `sweep`.
 * A launch takes over the open orders that were made for its id, and the sweep abandons the rest.
 */
import { Shape } from "#core/wire"
import { launch, welcome } from "../endpoint/notes.ts"
import { guard, type Union } from "../endpoint/tagged.ts"

const { array, boolean, oneOf, optional, string, struct } = Shape

const count = Shape.integer(0)
const host = { tag: string, index: count }
const joinedHost = { ...host, address: count, workers: array(count) }

const toExecutor = {
  /** Asks for that many of the launch's workers. `opened` follows for each order, and then `placed` or `refused`. */
  launch: { request: string, launch, workers: count },
  abandon: { tag: string },
  /** A host has joined, or its workers have changed. */
  host: joinedHost,
  left: { ...host, how: oneOf("dismissed", "lost") },
  /** All the replica's hosts that have returned to a new coordinator. */
  stock: { hosts: array(struct(joinedHost)) },
  sweep: { request: string },
  print: { address: count, stream: oneOf("stdout", "stderr"), workers: array(count), lines: array(string) },
} as const

const fromExecutor = {
  opened: {
    request: string,
    tag: string,
    workers: count,
    awaited: array(count),
    isCostly: boolean,
    welcome: struct(welcome),
  },
  placed: { request: string, arrival: oneOf("now", "queued", "open") },
  refused: { request: string, message: string, isInvalid: boolean },
  swept: { request: string },
  // What the manager reports.
  exited: { ...host, exit: struct({ reason: string, output: optional(string) }) },
  expires: { ...host, inMillis: count },
  failed: { tag: string, message: string },
  /** No host of the order is left, or still to come. */
  closed: { tag: string },
  printed: { address: count },
} as const

export type ToExecutor = Union<typeof toExecutor>
export type FromExecutor = Union<typeof fromExecutor>

export const isToExecutor: (value: unknown) => value is ToExecutor = guard(toExecutor)
export const isFromExecutor: (value: unknown) => value is FromExecutor = guard(fromExecutor)
