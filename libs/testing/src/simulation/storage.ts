import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Claim, type Records, type Store, StoreFailed } from "tutti/plugin"
import { memoryStore, type Storage } from "#core"
import type { Draw } from "./random.ts"

/** About what a flush to a disk takes, and a read. A node can be frozen or killed meanwhile. */
const WRITE_MILLIS = 2
const READ_MILLIS = 0.2

type Step<A> = Effect.Effect<A, StoreFailed>

const FAILED = Effect.suspend(() => Effect.fail(new StoreFailed({ message: "The store failed, as the test asked." })))

/** How long the store takes, and when it fails. */
export class Disk {
  /** The share of reads and writes that fail. */
  failure = 0
  readonly #draw: Draw

  constructor(draw: Draw) {
    this.#draw = draw
  }

  /** Half of the steps that fail have taken effect. */
  unreliably<A>(step: Step<A>): Step<A> {
    return Effect.suspend(() => {
      if (this.failure === 0 || this.#draw() >= this.failure) return step
      return this.#draw() < 0.5 ? FAILED : Effect.andThen(step, FAILED)
    })
  }

  /** It takes effect half way, so a node that is killed may or may not have made its last write. */
  slowly<A>(step: Step<A>, millis = WRITE_MILLIS): Step<A> {
    return Effect.tap(Effect.delay(this.unreliably(step), millis / 2), Effect.sleep(millis / 2))
  }
}

export const CurrentDisk = Context.Reference<Disk | undefined>("tutti/testing/Disk", { defaultValue: () => undefined })

const claimOn = (disk: Disk, claim: Claim): Claim => ({
  ...claim,
  write: (value) => disk.slowly(claim.write(value)),
  remove: () => disk.slowly(claim.remove!()),
})

const recordsOn = (disk: Disk, { claim, side, ...reads }: Records): Records => ({
  ...reads,
  claim: (key, token, options) => Effect.map(disk.slowly(claim(key, token, options)), (it) => claimOn(disk, it)),
  side: {
    list: (folder) => disk.unreliably(side!.list(folder)),
    read: (folder, name) => disk.slowly(side!.read(folder, name), READ_MILLIS),
    swap: (folder, name, revision, value) => disk.slowly(side!.swap(folder, name, revision, value)),
    remove: (folder, name, revision) => disk.slowly(side!.remove(folder, name, revision)),
  },
})

const NO_CHECKPOINTS = "A test cluster has no files, so `checkpoint` cannot be set. Use a real transport for that."

/**
 * The memory store, which every node reaches directly, as it would a shared disk. So a host that was given up on can
 * still try to claim or write, and only the store's fencing stops it.
 */
export const sharedStorage = (disk: Disk): Storage => {
  // The records are opened once, and so outlast each program.
  let opened: Records | undefined
  let shared: Records
  const store: Store = {
    settings: memoryStore.settings,
    open: (_settings, context) =>
      Effect.map(opened ? Effect.succeed(opened) : memoryStore.open({}, context), (records) => {
        opened = records
        shared = recordsOn(disk, records)
        return { ...shared, invite: Effect.void }
      }),
    join: () => Effect.succeed(shared),
  }
  return {
    loadStore: () => Effect.succeed(store),
    openCheckpoint: () => Effect.fail(new StoreFailed({ message: NO_CHECKPOINTS })),
  }
}
