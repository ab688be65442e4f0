/** A place for one run's stored data. */
import { mkdtempSync, rmSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"

/** Beside the program, since the system's temporary directory may be in memory, where a sync is free. */
export const scratch = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(dirname(fileURLToPath(import.meta.url)), "scratch-"))),
  (directory) => Effect.sync(() => rmSync(directory, { recursive: true })),
)

/** The file store, unless the subject names another. */
export const storeIn = (dir: string) => {
  const { BENCH_STORE: kind = "file", BENCH_POSTGRES_URL: url } = process.env
  return kind === "postgres" ? { kind, url, schema: basename(dir) } : { kind, dir }
}
