/**
 * An export is a sequence of items, each encoded as stored/format.ts says: a start, the records, and an end. It names no
 * page and no alarm, and so fits any store. Items are stored, so their fields keep their names.
 */

import type { Entry } from "../stored/entries.ts"
import type { Counters } from "../stored/Mail.ts"
import type { Changes } from "../stored/PagedMap.ts"

export type Item =
  /** `id` tells this export from every other, and `at` is when it began. */
  | { readonly kind: "start"; readonly id: string; readonly at: number }
  /** About a page of the durable messages of the next record. */
  | { readonly kind: "entries"; readonly entries: Changes<Entry> }
  | RecordItem
  /** It counts the items before it. */
  | { readonly kind: "end"; readonly items: number }

/** It has a key or a digest. */
export interface RecordItem {
  readonly kind: "record"
  readonly key: string | undefined
  readonly digest: string | undefined
  readonly state: Uint8Array | undefined
  /** Present if it has durable messages. */
  readonly counters: Counters | undefined
}

/** What an export holds. */
export interface Summary {
  /** When it began, in milliseconds since 1970. */
  readonly at: number
  readonly records: number
  /** Those of them that are known only by their digest. */
  readonly unnamed: number
}
