/** A node's way to stores and checkpoints. Each is imported when it is first used. */
import { existsSync } from "node:fs"
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import { DEFAULT_STORE_DIR } from "tutti/plugin"
import type { Storage } from "#core"
import type { StartDirectory } from "#host/threads"
import type { PluginValues } from "./config/PluginValues.ts"

/** Whether an earlier run may have stored anything. Opening a store that has a directory would make it. */
export const mayHoldRecords = (
  { kind, settings }: { readonly kind: string; readonly settings: unknown },
  start: StartDirectory,
  hasBroker: boolean,
): boolean => {
  const { dir, url } = Object(settings) as { readonly dir?: string; readonly url?: unknown }
  if (kind === "file") return existsSync(start.resolve(dir ?? DEFAULT_STORE_DIR))
  const hasOwnServer = kind === "jetstream" && url === undefined && !hasBroker
  return hasOwnServer && dir !== undefined ? existsSync(start.resolve(dir)) : kind !== "memory"
}

export const storageIn = (start: StartDirectory, values?: PluginValues): Storage => ({
  loadStore: (kind) =>
    Effect.flatMap(
      Effect.promise(() => import("./config/plugins.ts")),
      ({ findStore }) => findStore(kind, start, values?.get(kind)),
    ),
  openCheckpoint: (path, subject) =>
    Effect.suspend(() => {
      const directory = start.resolve(path)
      // A program that enters one directory for each job may expect a checkpoint in each, and would share this one.
      if (directory !== resolve(path)) start.warnOfChange(path)
      return Effect.flatMap(
        Effect.promise(() => import("tutti/store")),
        ({ openCheckpoint }) => openCheckpoint(directory, subject),
      )
    }),
})
