/** Reads a whole store while programs run on it. Each record is as it was at one moment, and no message is between two. */

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Listed, Records } from "../../plugins/Store.ts"
import { keyOf } from "../../state/record.ts"
import { refuseIfHalfImported } from "../../state/Stores.ts"
import { DueIndex } from "../stored/DueIndex.ts"
import { type Entry, weigh } from "../stored/entries.ts"
import { encode } from "../stored/format.ts"
import { PAGE_BYTES } from "../stored/PagedMap.ts"
import { uniqueName } from "../stored/uniqueName.ts"
import type { Item, Summary } from "./items.ts"
import { whilePaused } from "./pause.ts"
import { inBatches, type Managed, managed, type Opened, open, RECORDS_AT_ONCE } from "./reading.ts"

function* itemsOf({ key, digest, state, mail }: Opened): Generator<Item> {
  let entries: Array<[string, Entry]> = []
  let bytes = 0
  for (const entry of mail?.map.entries() ?? []) {
    entries.push(entry)
    bytes += weigh(...entry)
    if (bytes < PAGE_BYTES) continue
    yield { kind: "entries", entries }
    entries = []
    bytes = 0
  }
  if (entries.length > 0) yield { kind: "entries", entries }
  yield { kind: "record", key, digest, state, counters: mail?.counters }
}

/** An earlier release drops the key of a record that it claims. An import needs that to set the alarm, which has it. */
const named = (store: Managed, opened: Opened | undefined): Effect.Effect<Opened | undefined, StoreFailed> => {
  const alarm = opened?.key === undefined ? opened?.alarm : undefined
  if (!opened || !alarm) return Effect.succeed(opened)
  return Effect.map(new DueIndex(store.side, Effect.runFork).read(alarm.page), (alarms) => {
    const found = alarms.find(({ id }) => id === alarm.id)
    return found ? { ...opened, key: keyOf(found.identity), digest: undefined } : opened
  })
}

/**
 * Gives `write` the items of an export, in order. The last comes only once the export counts, so what a failure leaves
 * is refused by an import. `onWait` hears that another export has to end first.
 */
export const exportStore = Effect.fnUntraced(function* (
  records: Records,
  write: (items: ReadonlyArray<Uint8Array>) => Effect.Effect<void, StoreFailed>,
  onWait: Effect.Effect<void> = Effect.void,
): Effect.fn.Return<Summary, StoreFailed> {
  const store = yield* managed(records)
  yield* refuseIfHalfImported(store)
  const summary = { at: 0, records: 0, unnamed: 0 }
  let written = 0
  const emit = (items: ReadonlyArray<Item>) => {
    written += items.length
    return write(items.map(encode))
  }
  const read = (listed: Listed) => Effect.flatMap(open(store, listed), (opened) => named(store, opened))
  const copy = Effect.fnUntraced(function* (batch: ReadonlyArray<Listed>) {
    const all = (yield* Effect.forEach(batch, read, { concurrency: RECORDS_AT_ONCE })).filter((it) => it !== undefined)
    summary.records += all.length
    summary.unnamed += all.filter(({ key }) => key === undefined).length
    yield* emit(all.flatMap((opened) => [...itemsOf(opened)]))
  })
  const copyAll = Effect.gen(function* () {
    summary.at = yield* Clock.currentTimeMillis
    yield* emit([{ kind: "start", id: uniqueName(), at: summary.at }])
    yield* inBatches(store, copy)
  })
  yield* whilePaused(store.side, copyAll, onWait)
  yield* emit([{ kind: "end", items: written }])
  return summary
})
