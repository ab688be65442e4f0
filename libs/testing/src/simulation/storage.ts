import * as Effect from "effect/Effect"
import { type Claim, type Records, type Store, StoreFailed } from "tutti/plugin"
import { memoryStore, type Storage } from "#core"

/** About what a flush to a disk takes. A node can be frozen or killed meanwhile. */
const WRITE_MILLIS = 2

/** It takes effect half way, so a node that is killed may or may not have made its last write. */
const slowly = <A>(write: Effect.Effect<A, StoreFailed>): Effect.Effect<A, StoreFailed> =>
  Effect.tap(Effect.delay(write, WRITE_MILLIS / 2), Effect.sleep(WRITE_MILLIS / 2))

const slowClaim = (claim: Claim): Claim => ({
  ...claim,
  write: (value) => slowly(claim.write(value)),
  remove: () => slowly(claim.remove!()),
})

const slowRecords = ({ claim, side, ...reads }: Records): Records => ({
  ...reads,
  claim: (key, token, options) => Effect.map(slowly(claim(key, token, options)), slowClaim),
  side: {
    ...side!,
    swap: (folder, name, revision, value) => slowly(side!.swap(folder, name, revision, value)),
    remove: (folder, name, revision) => slowly(side!.remove(folder, name, revision)),
  },
})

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
        shared = slowRecords(records)
        return { ...shared, invite: Effect.void }
      }),
    join: () => Effect.succeed(shared),
  }
  return {
    loadStore: () => Effect.succeed(store),
    openCheckpoint: () => Effect.fail(new StoreFailed({ message: NO_CHECKPOINTS })),
  }
}
