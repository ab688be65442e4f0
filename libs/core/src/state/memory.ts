import * as Effect from "effect/Effect"
import * as Setting from "../base/Setting.ts"
import { checkToken, type FencingToken } from "../plugins/FencingToken.ts"
import type { Claim, Store } from "../plugins/Store.ts"

/** Keeps records on the controller, so they outlive a worker and end with the cluster. */
export const memory: Store<object> = {
  settings: Setting.object({}),
  open: () =>
    Effect.sync(() => {
      const records = new Map<string, { value: Uint8Array | undefined; readonly rank: FencingToken | undefined }>()
      const claim = (key: string, rank: FencingToken | undefined): Claim => {
        checkToken(rank, records.get(key)?.rank)
        const record = { value: records.get(key)?.value, rank }
        records.set(key, record)
        const write = (value: Uint8Array) => {
          if (records.get(key) !== record) return "fenced"
          record.value = new Uint8Array(value)
          return "stored"
        }
        return { value: record.value, place: "the controller's memory", write: (it) => Effect.sync(() => write(it)) }
      }
      return { claim: (key, rank) => Effect.sync(() => claim(key, rank)) }
    }),
}
