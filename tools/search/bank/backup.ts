/** An export of a store that is in use, and its import into a new one. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Listed, Records } from "tutti/plugin"
import { memoryStore } from "#core"
import { checkExport, exportStore, importStore } from "#core/admin"
import type { Dice } from "../Dice.ts"
import { journal } from "../Journal.ts"
import { auditAnyMoment, readStore } from "./audit.ts"

/** Lists as a large store does: each record at another moment. */
const unhurried = (records: Records, dice: Dice): Records => ({
  ...records,
  list: Effect.fnUntraced(function* (take) {
    const listed: Array<Listed> = []
    yield* records.list!((batch) => Effect.sync(() => void listed.push(...batch)))
    for (const { key } of listed) {
      const value = yield* Effect.delay(
        Effect.suspend(() => records.read!(key!)),
        dice.millis(300),
      )
      if (value) yield* take([{ key: key!, value }])
    }
  }),
})

export const auditBackup = Effect.fnUntraced(function* (records: Records, dice: Dice) {
  const items: Array<Uint8Array> = []
  journal.note("an export begins")
  const exported = yield* Effect.result(
    exportStore(unhurried(records, dice), (batch) => Effect.sync(() => void items.push(...batch))),
  )
  journal.note(`the export ends: ${exported._tag}`)
  if (exported._tag === "Failure")
    return journal.check(journal.severity === "deadly", () => `An export failed with ${exported.failure}`)
  const copy = yield* memoryStore.open({}, { warn: journal.note })
  yield* importStore(copy, yield* checkExport(Stream.fromIterable(items), "The export"))
  auditAnyMoment(yield* readStore(copy), "After an import")
}, Effect.scoped)
