/**
 * Fills an empty store from an export. The `IMPORT` signal holds the export's id from before the first record until
 * after the last. It keeps programs off a store that is half filled, and so lets that same import begin again.
 */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Identity } from "../../actors/Self.ts"
import { StoreFailed } from "../../base/Errors.ts"
import type { Claim, Listed, Records } from "../../plugins/Store.ts"
import { DUE_FOLDER } from "../../protocol/durable.ts"
import { IMPORT } from "../../protocol/state.ts"
import { identityOf } from "../../state/record.ts"
import { asStoreFailure, lacking } from "../../state/Stores.ts"
import { type Entry, weigh } from "../stored/entries.ts"
import { decode } from "../stored/format.ts"
import { Mail } from "../stored/Mail.ts"
import { PAGES } from "../stored/MailRecord.ts"
import { type Changes, PagedMap } from "../stored/PagedMap.ts"
import { Editor } from "./Editor.ts"
import type { Item, RecordItem, Summary } from "./items.ts"
import { inBatches, type Managed, managed, partsOf, placeOf, RECORDS_AT_ONCE } from "./reading.ts"

/** Each run of it gives the items of the export from the start. */
type Items = Stream.Stream<Uint8Array, StoreFailed>

type Whole = RecordItem & { readonly entries: ReadonlyArray<Changes<Entry>> }

/** An export that `checkExport` has found whole. */
export interface Checked extends Summary {
  readonly id: string
  readonly all: Stream.Stream<Whole, StoreFailed>
}

/** What is known only by its digest has nothing due, and so needs no name for an alarm. */
const NAMELESS: Identity = { actor: "", kind: "entity", key: "" }

const refuse = (message: string) => Effect.fail(new StoreFailed({ message }))

/** Joins each record with its entries, and fails unless the items are those of one whole export. */
const wholeRecords = (items: Items, place: string, onStart: (start: Item & { kind: "start" }) => boolean) =>
  Stream.suspend(() => {
    const damaged = (what: string) => new StoreFailed({ message: `${place} ${what}. Use another export.` })
    let entries: Array<Changes<Entry>> = []
    let count = 0
    let hasEnded = false
    const take = (bytes: Uint8Array): Array<Whole> => {
      const item = decode<Item>(`Item ${count + 1} of ${place}`, bytes)
      if (hasEnded || (item.kind === "start") !== (count === 0)) throw damaged("is damaged: its parts are out of order")
      if (item.kind === "start" && !onStart(item)) throw damaged("was replaced while it was being read")
      if (item.kind === "end" && item.items !== count) throw damaged("is damaged: it lacks a part, or has one twice")
      count++
      hasEnded = item.kind === "end"
      if (item.kind === "entries") entries.push(item.entries)
      if (item.kind !== "record") return []
      const whole = { ...item, entries }
      entries = []
      return [whole]
    }
    return items.pipe(
      Stream.mapArrayEffect((batch) => asStoreFailure(Effect.sync(() => [batch.flatMap(take)] as const))),
      Stream.flattenIterable,
      Stream.onEnd(Effect.suspend(() => (hasEnded ? Effect.void : Effect.fail(damaged("is cut short"))))),
    )
  })

/** Reads an export to its end. `place` names it in messages. */
export const checkExport = (items: Items, place: string): Effect.Effect<Checked, StoreFailed> =>
  Effect.suspend(() => {
    const found = { id: "", at: 0, records: 0, unnamed: 0 }
    const all = wholeRecords(items, place, ({ id, at }) => {
      if (found.id === "") Object.assign(found, { id, at })
      return found.id === id
    })
    const count = ({ key }: Whole): void => {
      found.records++
      if (key === undefined) found.unnamed++
    }
    const counted = Stream.runForEach(all, (whole) => Effect.sync(() => count(whole)))
    return Effect.map(counted, () => ({ ...found, all }))
  })

const refuseUnlessBlank = (listed: Listed): Effect.Effect<void, StoreFailed> =>
  Effect.flatMap(partsOf(listed), ({ state, mail }) =>
    state || mail
      ? refuse(`An import needs an empty store, and this one has ${placeOf(listed)}. Choose a new place for the store.`)
      : Effect.void,
  )

/** Writes the signal, and removes the pages and alarms of a try that was cut short. */
const begin = Effect.fnUntraced(function* (store: Managed, id: string) {
  const { side } = store
  const earlier = yield* side.read(...IMPORT)
  if (!earlier) yield* inBatches(store, (batch) => Effect.forEach(batch, refuseUnlessBlank))
  else if (Buffer.from(earlier.value).toString() !== id)
    return yield* refuse("The store has a part of another export. Import that one again, or choose a new place.")
  const revision = yield* side.swap(...IMPORT, earlier?.revision, Buffer.from(id))
  if (revision === undefined) return yield* refuse("Another import has just begun on this store. Wait for its end.")
  for (const folder of earlier ? [PAGES, DUE_FOLDER] : [])
    yield* Effect.forEach(yield* side.list(folder), (it) => side.remove(folder, it), { concurrency: RECORDS_AT_ONCE })
  return { revision, isFirstTry: !earlier }
})

const claimOf = (store: Managed, { key, digest }: Whole): Effect.Effect<Claim, StoreFailed> =>
  key === undefined
    ? Effect.succeed({
        value: undefined,
        place: placeOf({ digest }),
        write: (value) => Effect.as(store.restore!(digest!, value), "stored"),
      })
    : store.claim(key, undefined, { isLazy: true })

/** Writes every record with new pages and a new alarm. */
export const importStore = Effect.fnUntraced(
  function* (records: Records, { id, all, ...summary }: Checked) {
    const store = yield* managed(records)
    if (summary.unnamed > 0 && !store.restore) return yield* lacking("restore", "Records that have only a digest")
    const { revision, isFirstTry } = yield* begin(store, id)
    const editor = yield* Editor.make(store.side)
    const put = Effect.fnUntraced(function* (whole: Whole) {
      const { key, state, counters, entries } = whole
      const claim = yield* claimOf(store, whole)
      if (isFirstTry && claim.value) yield* refuseUnlessBlank({ key: key!, value: claim.value })
      const record = yield* editor.recordOf({ ...claim, value: undefined }, key ?? claim.place)
      const pages = entries.slice(0, -1).map((changes) => ({ name: "", changes }))
      const mail = counters && new Mail(new PagedMap(weigh, pages, entries.at(-1)), counters)
      record.mail = mail && editor.mailRecordOf(key === undefined ? NAMELESS : identityOf(key), mail)
      yield* record.commit({ state })
    })
    yield* Stream.runDrain(Stream.mapEffect(all, put, { concurrency: RECORDS_AT_ONCE, unordered: true }))
    yield* editor.announce()
    if ((yield* store.side.remove(...IMPORT, revision)) || !(yield* store.side.read(...IMPORT))) return summary
    return yield* refuse("Another import of this export has taken over. Wait for its end.")
  },
  Effect.scoped,
  asStoreFailure,
) satisfies (records: Records, checked: Checked) => Effect.Effect<Summary, StoreFailed>
