import * as Effect from "effect/Effect"
import * as Setting from "../base/Setting.ts"
import { checkToken, type FencingToken } from "../plugins/FencingToken.ts"
import type { Claim, Store } from "../plugins/Store.ts"

/** Keeps records on the controller, so they outlive a worker and end with the cluster. */
export const memory: Store<object> = {
  settings: Setting.object({}),
  open: () =>
    Effect.sync(() => {
      const records = new Map<string, { value: Uint8Array | undefined; readonly token: FencingToken | undefined }>()
      const claim = (key: string, token: FencingToken | undefined): Claim => {
        checkToken(token, records.get(key)?.token)
        const record = { value: records.get(key)?.value, token }
        records.set(key, record)
        const write = (value: Uint8Array) => {
          if (records.get(key) !== record) return "fenced"
          record.value = new Uint8Array(value)
          return "stored"
        }
        return { value: record.value, place: "the controller's memory", write: (it) => Effect.sync(() => write(it)) }
      }
      return { claim: (key, token) => Effect.sync(() => claim(key, token)) }
    }),
}
