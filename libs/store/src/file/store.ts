import { stat, unlink, writeFile } from "node:fs/promises"
import { hostname } from "node:os"
import { join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { DEFAULT_STORE_DIR, Setting, type Store, type StoreContext, StoreFailed } from "tutti/plugin"
import { ifThere, makeDirectory, onDisk, uniqueName } from "../disk.ts"
import { FileStore } from "./FileStore.ts"

const settings = Setting.object({
  dir: Setting.describe(
    `A directory that every host sees at the same path. Default: ${DEFAULT_STORE_DIR}.`,
    Setting.pathOr(DEFAULT_STORE_DIR),
  ),
})

export type FileSettings = Setting.Type<typeof settings>

/**
 * What a node needs to join the store. `proof` is a new file that the controller makes and the node removes, which
 * proves that both see the same directory and not two copies.
 */
interface Invitation {
  readonly root: string
  readonly proof: string
}

const openAt = (root: string, { warn }: StoreContext) =>
  Effect.acquireRelease(
    Effect.sync(() => new FileStore(root, warn)),
    (store) => Effect.promise(() => store.close()),
  )

/** Keeps records in a directory, which any number of programs may share. */
export const file: Store<FileSettings, Invitation> = {
  settings,
  open: Effect.fnUntraced(function* ({ dir = DEFAULT_STORE_DIR }, context) {
    const root = resolve(dir)
    yield* onDisk(`open the store in ${root}`, async () => {
      if (context.mustExist && !(await ifThere(stat(join(root, "keys"))))) throw new Error("there is none.")
      for (const name of ["keys", "journals", "invitations", "drafts"]) await makeDirectory(join(root, name))
    })
    const store = yield* openAt(root, context)
    store.sweep()
    const invite = onDisk(`write in ${root}`, async () => {
      const proof = join(root, "invitations", uniqueName())
      await writeFile(proof, "")
      return { root, proof }
    })
    return { ...store.records, invite }
  }),
  join: Effect.fnUntraced(function* ({ root, proof }, context) {
    if (yield* onDisk(`open the store in ${root}`, () => ifThere(unlink(proof).then(() => true))))
      return (yield* openAt(root, context)).records
    return yield* new StoreFailed({
      message: `The host ${hostname()} does not share the controller's ${root}, so it would begin from other state. Set the store's \`dir\` to a directory that all hosts share, or use the store "jetstream" or "postgres".`,
    })
  }),
}
