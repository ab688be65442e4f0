import * as Effect from "effect/Effect"
import { type Claim, type Records, type Store, StoreFailed } from "tutti/plugin"
import { memoryStore, type Storage } from "#core"

/** About what a flush to a disk takes. A node can be frozen or killed meanwhile. */
const WRITE_MILLIS = 2

const slowly = (claim: Claim): Claim => ({ ...claim, write: (value) => Effect.delay(claim.write(value), WRITE_MILLIS) })

const NO_CHECKPOINTS = "A test cluster has no files, so `checkpoint` cannot be set. Use a real transport for that."

/**
 * The memory store, which every node reaches directly, as it would a shared disk. So a host that was given up on can
 * still try to claim or write, and only the store's fencing stops it.
 */
export const sharedStorage = (): Storage => {
  // The records are opened once, and so outlast each program.
  let opened: Records | undefined
  let shared: Records
  const store: Store = {
    settings: memoryStore.settings,
    open: (_settings, context) =>
      Effect.map(opened ? Effect.succeed(opened) : memoryStore.open({}, context), (records) => {
        opened = records
        shared = { claim: (key, token) => Effect.map(Effect.delay(records.claim(key, token), WRITE_MILLIS), slowly) }
        return { ...shared, invite: Effect.void }
      }),
    join: () => Effect.succeed(shared),
  }
  return {
    loadStore: () => Effect.succeed(store),
    openCheckpoint: () => Effect.fail(new StoreFailed({ message: NO_CHECKPOINTS })),
  }
}
