import { afterAll, beforeAll, expect, test } from "vitest"
import { type PostgresServer, startPostgres } from "../../../../tools/postgresServer.ts"
import { allowWarnings } from "../warnings.ts"
import { PATIENT, setUpCopies } from "./copies.ts"

allowWarnings(/^(Worker|Replica) \d+ /)

/** A first run installs the server. */
const INSTALL_MILLIS = 400_000

let server: PostgresServer
beforeAll(async () => void (server = await startPostgres()), INSTALL_MILLIS)
afterAll(() => server.close())

test("copies on Postgres outlive a killed leader and the death of all", { timeout: 180_000 }, async () => {
  const store = { kind: "postgres", url: server.url }
  const { start, launch } = await setUpCopies({ store })
  const leader = await start()
  const other = await start()
  await other.ask("deposit")

  const stranger = launch({ store: { ...store, schema: "other" } })
  expect([await stranger.exited, stranger.output]).toEqual([1, expect.stringMatching(/elected through another store/)])

  await leader.kill()
  expect([await other.ask("deposit"), await other.ask("balances")]).toEqual([null, [2]])
  await other.ask("depositLater")
  await other.kill()
  const heir = await start()
  await expect.poll(() => heir.ask("balances"), PATIENT).toEqual([3])
})
