/** The stored record by which the copies of a program elect their coordinator. It changes only by compare-and-swap. */

import * as Effect from "effect/Effect"
import { StoreFailed } from "../base/Errors.ts"
import type { Epoch, WorkerId } from "../base/ids.ts"
import type { SideRecords } from "../plugins/Store.ts"
import {
  array,
  boolean,
  count,
  literal,
  optional,
  string,
  struct,
  structOf,
  type TypeOf,
  unknown,
} from "../protocol/shapes.ts"
import { asStoreFailure } from "./Stores.ts"

const PLACE = ["control", "lease"] as const

export const LEASE_VERSION = 1

/** It is JSON. A field that a later release has added is written back as it was read. */
export interface Lease {
  readonly version: typeof LEASE_VERSION
  /** Names the cluster for as long as its store lasts. It is the `run` of its fencing tokens. */
  readonly run: string
  readonly epoch: Epoch
  /** What the coordinator of that epoch calls itself. */
  readonly holder: string
  /** Whether it has given the lease up, so that nobody need wait for that to run out. */
  readonly hasResigned: boolean
  /** No id up to this one may be given to a new node. */
  readonly lastId: WorkerId
  /** The processes that may hold members. The transport writes it. */
  readonly roster?: unknown
}

const shape = structOf<Lease>({
  version: literal(LEASE_VERSION),
  run: string,
  epoch: count,
  holder: string,
  hasResigned: boolean,
  lastId: count,
  roster: optional(unknown),
})

export interface StoredLease {
  readonly lease: Lease
  readonly revision: string
}

const parse = (bytes: Uint8Array): Effect.Effect<Lease, StoreFailed> =>
  Effect.suspend(() => {
    const value: unknown = JSON.parse(new TextDecoder().decode(bytes))
    const problem = shape.problem(value, "")
    if (problem === undefined) return Effect.succeed(value as Lease)
    const message = `The store's lease is of a later release of Tutti, or is damaged: ${problem} Run the release that wrote it.`
    return Effect.fail(new StoreFailed({ message }))
  }).pipe(asStoreFailure)

/** Nothing, if no replica has ever used the store. */
export const readLease = (side: SideRecords): Effect.Effect<StoredLease | undefined, StoreFailed> =>
  Effect.flatMap(asStoreFailure(side.read(...PLACE)), (found) =>
    found ? Effect.map(parse(found.value), (lease) => ({ lease, revision: found.revision })) : Effect.undefined,
  )

/** Nothing, if the record no longer has that revision. */
export const swapLease = (
  side: SideRecords,
  revision: string | undefined,
  lease: Lease,
): Effect.Effect<StoredLease | undefined, StoreFailed> =>
  Effect.map(asStoreFailure(side.swap(...PLACE, revision, new TextEncoder().encode(JSON.stringify(lease)))), (next) =>
    next === undefined ? undefined : { lease, revision: next },
  )

/** The part of the roster that members read. */
const listing = struct({ copies: array(struct({ processes: array(unknown) })) })

/** A coordinator takes a process out of the stored roster before it acts on its loss, so one that is listed has no successor. */
export const listsProcess = ({ roster }: Lease, process: number): boolean =>
  listing.problem(roster, "") === undefined &&
  (roster as TypeOf<typeof listing>).copies.some(({ processes }) => processes.includes(process))
