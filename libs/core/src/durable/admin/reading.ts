/** How a tool reads actors' records. It claims none, and so fences nobody. */

import * as Effect from "effect/Effect"
import { StoreFailed } from "../../base/Errors.ts"
import type { Listed, Records, SideRecords } from "../../plugins/Store.ts"
import type { Alarm } from "../../protocol/durable.ts"
import { type Parts, splitParts } from "../../state/record.ts"
import { asStoreFailure, lacking } from "../../state/Stores.ts"
import type { Mail } from "../stored/Mail.ts"
import { readMail } from "../stored/MailRecord.ts"

/** Records that are read or written at once. Stores share a sync or a round trip among them. */
export const RECORDS_AT_ONCE = 32

/** A store that has all that the tool needs. */
export type Managed = Records & Required<Pick<Records, "read" | "list">> & { readonly side: SideRecords }

export const managed = (records: Records): Effect.Effect<Managed, StoreFailed> => {
  const missing = (["read", "list", "side"] as const).find((member) => !records[member])
  return missing ? Effect.fail(lacking(missing, "The commands of `tutti actors`")) : Effect.succeed(records as Managed)
}

/** A record with all its pages, as they were at one moment. It has a key or a digest. */
export interface Opened {
  readonly key: string | undefined
  readonly digest: string | undefined
  readonly state: Uint8Array | undefined
  readonly mail: Mail | undefined
  readonly alarm: Alarm | undefined
}

export const placeOf = ({ key, digest }: Pick<Listed, "key" | "digest">): string =>
  key === undefined ? `the record with the digest ${digest}` : `the record of ${key}`

export const unreadable = (place: string, cause: unknown): StoreFailed =>
  new StoreFailed({ message: `Tutti cannot read ${place}: ${cause instanceof Error ? cause.message : cause}`, cause })

export const partsOf = (listed: Listed): Effect.Effect<Parts, StoreFailed> =>
  Effect.try({ try: () => splitParts(listed.value), catch: (cause) => unreadable(placeOf(listed), cause) })

/** Gives nothing for a record that holds nothing. */
export const open = (store: Managed, listed: Listed): Effect.Effect<Opened | undefined, StoreFailed> =>
  Effect.flatMap(partsOf(listed), ({ state, mail }) => {
    const { key, digest, value } = listed
    if (!mail) return Effect.succeed(state && { key, digest, state, mail, alarm: undefined })
    const opened = Effect.map(readMail(store.side, mail, placeOf(listed)), (read) => ({ key, digest, state, ...read }))
    if (key === undefined) return opened
    // A page goes only after a commit that no longer names it. So if the record is still the same, the fault is real.
    return Effect.catch(opened, (error) =>
      Effect.flatMap(asStoreFailure(store.read(key)), (again) => {
        if (!again) return Effect.undefined
        return Buffer.compare(again, value) === 0 ? Effect.fail(error) : open(store, { key, value: again })
      }),
    )
  })

/** Gives `take` the store's records in batches, and ends with the first failure. */
export const inBatches = (
  store: Managed,
  take: (batch: ReadonlyArray<Listed>) => Effect.Effect<unknown, StoreFailed>,
): Effect.Effect<void, StoreFailed> => asStoreFailure(store.list((batch) => Effect.asVoid(Effect.orDie(take(batch)))))
