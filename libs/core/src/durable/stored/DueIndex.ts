/**
 * The index of which actors have something due, in side records. A page holds alarms of about one time, and its name
 * begins with the earliest that it may hold. So a program reads only the pages whose time has come, and an alarm costs
 * one small write however many there are. Pages change by compare-and-set, so programs that share a store merge.
 */

import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import { StoreFailed } from "../../base/Errors.ts"
import type { SideRecords } from "../../plugins/Store.ts"
import { type Alarm, DUE_FOLDER } from "../../protocol/durable.ts"
import { asStoreFailure } from "../../state/Stores.ts"
import { decode, encode } from "./format.ts"
import { uniqueName } from "./uniqueName.ts"

/** Each change writes its whole page, and the start of a program lists them all. */
const ALARMS_PER_PAGE = 256

/** Alarms that are nearer than this go on pages that are always read. */
const SOON_MILLIS = 2000

/** Each conflict means that another program has written the page. */
const MAX_ATTEMPTS = 100

/** The latest time that a `Date` can have. */
export const END_OF_TIME = 8.64e15

export interface IndexedAlarm extends Alarm {
  readonly identity: Identity
}

type Row = readonly [id: string, at: number, actor: string, kind: Identity["kind"], key: string]

/** The changes to one page that go to the store together. A row of `undefined` is a removal. */
interface Batch {
  readonly rows: Map<string, Row | undefined>
  readonly done: Deferred.Deferred<void, StoreFailed>
}

/** No alarm on that page is earlier. */
export const startOf = (page: string): number => Number.parseInt(page, 10)

/** The further off a time is, the wider the span that shares a page with it: up to half the time that is left. */
const spanStart = (at: number, now: number): number => {
  if (at - now < SOON_MILLIS) return 0
  const width = 2 ** Math.floor(Math.log2((at - now) / 2))
  return Math.floor(at / width) * width
}

export class DueIndex {
  readonly #side: SideRecords
  readonly #fork: (effect: Effect.Effect<unknown>) => void
  /** The pages that this program is filling, by their start. */
  readonly #open = new Map<number, { readonly name: string; room: number }>()
  /** For each page that is being written, the changes that wait for that. */
  readonly #writing = new Map<string, Batch | undefined>()

  constructor(side: SideRecords, fork: (effect: Effect.Effect<unknown>) => void) {
    this.#side = side
    this.#fork = fork
  }

  pages(): Effect.Effect<ReadonlyArray<string>, StoreFailed> {
    return asStoreFailure(this.#side.list(DUE_FOLDER))
  }

  read(page: string): Effect.Effect<Array<IndexedAlarm>, StoreFailed> {
    return Effect.map(asStoreFailure(this.#rowsOf(page)), ({ rows }) =>
      rows.map(([id, at, actor, kind, key]) => ({ page, id, at, identity: { actor, kind, key } })),
    )
  }

  set(identity: Identity, at: number, now: number, id?: string): Effect.Effect<IndexedAlarm, StoreFailed> {
    return Effect.suspend(() => {
      const alarm = { page: this.#pageFor(Math.min(at, END_OF_TIME), now), id: id ?? uniqueName(), at, identity }
      const { actor, kind, key } = identity
      return Effect.as(this.#change(alarm.page, [[alarm.id, [alarm.id, at, actor, kind, key]]]), alarm)
    })
  }

  clear(page: string, ids: Iterable<string>): Effect.Effect<void, StoreFailed> {
    return Effect.suspend(() =>
      this.#change(
        page,
        Array.from(ids, (id) => [id, undefined]),
      ),
    )
  }

  #pageFor(at: number, now: number): string {
    const start = spanStart(at, now)
    let page = this.#open.get(start)
    if (!page) {
      for (const other of this.#open.keys()) if (other > 0 && other < now) this.#open.delete(other)
      page = { name: `${start}-${uniqueName()}`, room: ALARMS_PER_PAGE }
      this.#open.set(start, page)
    }
    if (--page.room === 0) this.#open.delete(start)
    return page.name
  }

  #change(page: string, rows: ReadonlyArray<readonly [string, Row | undefined]>): Effect.Effect<void, StoreFailed> {
    const isBusy = this.#writing.has(page)
    const batch: Batch = this.#writing.get(page) ?? { rows: new Map(), done: Deferred.makeUnsafe() }
    for (const [id, row] of rows) batch.rows.set(id, row)
    this.#writing.set(page, batch)
    if (!isBusy) this.#writeNext(page)
    return Deferred.await(batch.done)
  }

  #writeNext(page: string): void {
    const batch = this.#writing.get(page)
    if (!batch) return void this.#writing.delete(page)
    this.#writing.set(page, undefined)
    const written = Deferred.into(asStoreFailure(this.#merge(page, batch.rows, MAX_ATTEMPTS)), batch.done)
    this.#fork(Effect.map(written, () => this.#writeNext(page)))
  }

  #merge(page: string, changes: Batch["rows"], attempts: number): Effect.Effect<void, StoreFailed> {
    if (attempts === 0) {
      const message = `Other programs wrote the page ${page} of the index of what is due ${MAX_ATTEMPTS} times in a row. Stop one of them.`
      return Effect.fail(new StoreFailed({ message }))
    }
    const written = Effect.flatMap(this.#rowsOf(page), ({ rows: before, revision }) => {
      const rows = [...before.filter(([id]) => !changes.has(id)), ...changes.values()].filter((row) => row)
      if (rows.length > 0) return Effect.map(this.#side.swap(DUE_FOLDER, page, revision, encode({ rows })), Boolean)
      return revision === undefined ? Effect.succeed(true) : this.#side.remove(DUE_FOLDER, page, revision)
    })
    return Effect.flatMap(written, (isDone) => (isDone ? Effect.void : this.#merge(page, changes, attempts - 1)))
  }

  #rowsOf(page: string): Effect.Effect<{ readonly rows: Array<Row>; readonly revision?: string }, StoreFailed> {
    return Effect.map(this.#side.read(DUE_FOLDER, page), (found) => {
      if (!found) return { rows: [] }
      const { rows } = decode<{ rows: Array<Row> }>(`The page ${page} of the index of what is due`, found.value)
      return { rows, revision: found.revision }
    })
  }
}
