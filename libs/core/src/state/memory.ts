import * as Effect from "effect/Effect"
import * as Setting from "../base/Setting.ts"
import { checkToken, type FencingToken } from "../plugins/FencingToken.ts"
import type { Claim, ClaimOptions, Records, SideRecord, SideRecords, Store } from "../plugins/Store.ts"

interface Held {
  value: Uint8Array | undefined
  readonly token: FencingToken | undefined
}

const sideRecords = (): SideRecords => {
  const folders = new Map<string, Map<string, SideRecord>>()
  const at = (folder: string) => folders.get(folder) ?? folders.set(folder, new Map()).get(folder)!
  let writes = 0
  return {
    read: (folder, name) => Effect.sync(() => at(folder).get(name)),
    list: (folder) => Effect.sync(() => [...at(folder).keys()]),
    swap: (folder, name, expected, value) =>
      Effect.sync(() => {
        if (at(folder).get(name)?.revision !== expected) return undefined
        const revision = String(++writes)
        at(folder).set(name, { value: new Uint8Array(value), revision })
        return revision
      }),
    remove: (folder, name, expected) =>
      Effect.sync(() => {
        if (expected !== undefined && at(folder).get(name)?.revision !== expected) return false
        at(folder).delete(name)
        return true
      }),
  }
}

const inMemory = (): Records => {
  const records = new Map<string, Held>()
  const claim = (key: string, token: FencingToken | undefined, options: ClaimOptions | undefined): Claim => {
    checkToken(token, records.get(key)?.token)
    const record: Held = { value: records.get(key)?.value, token: token ?? records.get(key)?.token }
    let isDeferred = options?.isLazy === true && !records.has(key)
    if (!isDeferred) records.set(key, record)
    const write = (value: Uint8Array) => {
      if (isDeferred && !records.has(key)) records.set(key, record)
      isDeferred = false
      if (records.get(key) !== record) return "fenced"
      record.value = new Uint8Array(value)
      return "stored"
    }
    const remove = (): void => {
      isDeferred = false
      if (records.get(key) === record) records.delete(key)
    }
    return {
      value: record.value,
      place: "the controller's memory",
      write: (value) => Effect.sync(() => write(value)),
      remove: () => Effect.sync(remove),
    }
  }
  return {
    claim: (key, token, options) => Effect.sync(() => claim(key, token, options)),
    read: (key) => Effect.sync(() => records.get(key)?.value),
    list: (take) =>
      Effect.suspend(() => take([...records].flatMap(([key, { value }]) => (value ? [{ key, value }] : [])))),
    side: sideRecords(),
  }
}

/** Keeps records on the controller, so they outlive a worker and end with the cluster. */
export const memory: Store<object> = { settings: Setting.object({}), open: () => Effect.sync(inMemory) }
