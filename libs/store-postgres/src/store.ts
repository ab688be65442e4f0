import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import { type Store, StoreFailed } from "tutti/plugin"
import { Database, type Driver } from "./Database.ts"
import { onServer, recordsIn } from "./records.ts"
import { type PostgresSettings, settings } from "./settings.ts"
import { acceptProof, makeProof, prepare, unsafeSettings } from "./tables.ts"

/** Until a server has answered once, silence more likely means a wrong URL than a restart. */
const OPEN_MILLIS = 5000

interface Invitation {
  readonly settings: PostgresSettings
  readonly proof: string
}

const connect = (driver: Driver, settings: PostgresSettings) =>
  Effect.acquireRelease(
    onServer("use the store's `url`", async () => new Database(driver, settings)),
    (database) => Effect.promise(() => database.close()),
  )

const opening = ({ place }: Database): string => `open ${place} from ${hostname()}`

/** Keeps records in Postgres, which every node reaches by itself. */
export const postgresOn = (driver: Driver): Store<PostgresSettings, Invitation> => ({
  settings,
  open: Effect.fnUntraced(function* (settings, { warn, mustExist }) {
    const database = yield* connect(driver, settings)
    yield* onServer(opening(database), async () => {
      await prepare(database, performance.now() + OPEN_MILLIS, mustExist)
      for (const name of await unsafeSettings(database))
        warn(`A crash can lose acknowledged writes to ${database.place}, since ${name} is off there. Turn it on.`)
    })
    const invite = onServer(`write in ${database.place}`, async () => ({ settings, proof: await makeProof(database) }))
    return { ...recordsIn(database), invite }
  }),
  join: Effect.fnUntraced(function* ({ settings, proof }) {
    const database = yield* connect(driver, settings)
    if (yield* onServer(opening(database), () => acceptProof(database, proof))) return recordsIn(database)
    return yield* new StoreFailed({
      message: `From ${hostname()}, ${database.place} is not the controller's, so it holds other state. Give the store a \`url\` that names the same server on every host.`,
    })
  }),
})
