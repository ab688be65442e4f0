/** A node's way to stores and checkpoints. Each is imported when it is first used. */
import * as Effect from "effect/Effect"
import type { Storage } from "#core"

export const storage: Storage = {
  loadStore: (kind) =>
    Effect.flatMap(
      Effect.promise(() => import("./config/plugins.ts")),
      ({ findStore }) => findStore(kind),
    ),
  openCheckpoint: (directory, subject) =>
    Effect.flatMap(
      Effect.promise(() => import("tutti/store")),
      ({ openCheckpoint }) => openCheckpoint(directory, subject),
    ),
}
