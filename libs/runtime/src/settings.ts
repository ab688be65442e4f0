import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { type InvalidConfig, operation } from "tutti/plugin"
import type { Options } from "./config/Options.ts"
import { checkStore, loadManager, loadTransport } from "./config/plugins.ts"
import { checkReplicated } from "./config/replicated.ts"
import { resolveConfig } from "./config/resolve.ts"

/** One value of the configuration. */
export interface SettingInForce {
  /** As in `workers` or `limits.depth`. */
  readonly key: string
  /** Durations are in milliseconds, and secrets are `"(hidden)"`. */
  readonly value: unknown
  /** As in "the environment variable TUTTI_WORKERS". */
  readonly source: string
}

const HIDDEN = "(hidden)"

/** Keys whose values may be secrets. Variables for workers often are. */
const SECRET_KEY = /token|secret|pass(word)?$|key$|^env$/i

const masked = (key: string, value: unknown): unknown => {
  if (SECRET_KEY.test(key)) return HIDDEN
  // A `url` may lack its scheme, and its password may hold anything, or stand in its query.
  if (typeof value === "string" && key === "url")
    return value.replace(/^(\w+:\/\/)?.*@/s, `$1${HIDDEN}@`).replace(/([?&]\w*password=).*/is, `$1${HIDDEN}`)
  if (typeof value === "string") return value.replace(/(?<=\/\/)[^/]*@/g, `${HIDDEN}@`)
  if (Array.isArray(value)) return value.map((item) => masked(key, item))
  if (!Predicate.isObject(value)) return value
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, masked(name, field)]))
}

/** Keys whose fields may each have a source of their own. */
const MERGED = ["transport", "manager", "store", "limits", "replace"]

const inMillis = (key: string): string => key.replace(/Millis$/, "")

/** The settings that a cluster would start with, and where each comes from. It checks them, and starts nothing. */
export const settings = (options?: Options): Effect.Effect<ReadonlyArray<SettingInForce>, InvalidConfig> =>
  Effect.gen(function* () {
    const config = yield* resolveConfig(options)
    yield* checkStore(config)
    yield* loadTransport(config)
    yield* loadManager(config)
    yield* checkReplicated(config)
    const { sources, start: _start, values: _values, workers, dashboard = false, ...rest } = config
    const values = { workers: workers.min === workers.max ? workers.min : workers, dashboard, ...rest }
    return Object.entries(values).flatMap(([name, value]): Array<SettingInForce> => {
      const key = inMillis(name)
      const source = sources[key] ?? "the defaults"
      if (!MERGED.includes(key)) return value === undefined ? [] : [{ key, value: masked(key, value), source }]
      return Object.entries(value as object).map(([field, part]) => {
        const path = field === "kind" ? key : `${key}.${inMillis(field)}`
        return { key: path, value: masked(field, part), source: sources[path] ?? source }
      })
    })
  }).pipe(operation)
