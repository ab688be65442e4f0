import { join } from "node:path"
import { Effect } from "effect"
import { Actor, Tutti } from "tutti"
import { afterAll, beforeAll, expect } from "vitest"
import { openStore } from "#admin"
import { eventually } from "../../../libs/runtime/test/harness.ts"
import { Till } from "../../../libs/store/test/durable/keptActors.js"
import { keyOf, serve } from "../../../libs/transport-nats/test/buckets.ts"
import { test } from "../../../libs/transport-nats/test/rig.ts"
import { type PostgresServer, startPostgres } from "../../../tools/postgresServer.ts"
import { actorsIn } from "./actors.ts"

/** A first run installs the server. */
const INSTALL_MILLIS = 400_000

let postgres: PostgresServer
beforeAll(async () => void (postgres = await startPostgres()), INSTALL_MILLIS)
afterAll(() => postgres.close())

const KEYS = ["0", "1", "2", "3", "4", "5", "6", "7"]

/** Format 1, version 1, and the number 42. */
const OLD_STATE = Uint8Array.of(1, 1, 0, 0, 0, 42)

test("a bank moves from store to store under running transfers, with a record that has only a digest", async ({
  rig,
}) => {
  const { url } = await serve(rig)
  const actors = actorsIn(rig.directory, { NATS: url, PG: postgres.url })
  const inFiles = (dir) => [{ kind: "file", dir: join(rig.directory, dir) }, ["--dir", dir]]
  const stores = [
    [{ kind: "jetstream", url }, ["--store", "jetstream", "--url-env", "NATS"]],
    inFiles("one"),
    [{ kind: "postgres", url: postgres.url }, ["--store", "postgres", "--url-env", "PG"]],
    [{ kind: "jetstream", url, bucket: "last" }, ["--store", "jetstream", "--url-env", "NATS", "--bucket", "last"]],
  ]
  const json = (...args) =>
    Effect.promise(async () => {
      const { stdout, stderr } = await actors("--json", ...args)
      expect(stderr).toBe("")
      return JSON.parse(stdout)
    })
  const opened = openStore({ store: "jetstream" }, { settings: { url }, mustExist: false, warn: expect.unreachable })
  const digest = keyOf(JSON.stringify([Till.name, "entity", "old"]))
  await Effect.runPromise(Effect.scoped(Effect.flatMap(opened, ({ restore }) => restore(digest, OLD_STATE))))
  expect((await actors("list", ...stores[2][1])).stderr).toMatch(/there is no store in that schema/)

  for (const [at, [store, flags]] of stores.entries()) {
    if (at > 0) expect(await Effect.runPromise(json("import", "backup", ...flags))).toMatchObject({ unnamed: 1 })
    const program = Effect.gen(function* () {
      if (at === 0) for (const key of KEYS) yield* Actor.entity(Till, key).ask.add(100)
      const tills = yield* eventually(json("list", ...flags), (all) =>
        all.every((it) => it.waiting + it.outgoing === 0),
      )
      expect(tills.reduce((sum, { state }) => sum + state.value, 0)).toBe(842)
      if (at === stores.length - 1) return expect(yield* Actor.entity(Till, "old").ask.total()).toBe(42)
      let transfers = 0
      for (const [from, key] of KEYS.entries()) {
        const pay = Actor.durable(Actor.entity(Till, key)).ask.pay({ to: KEYS.at(from - 1), amount: from + 1 })
        yield* Effect.forkChild(
          Effect.forever(
            Effect.delay(
              Effect.map(pay, () => transfers++),
              20,
            ),
          ),
        )
      }
      yield* eventually(
        Effect.sync(() => transfers),
        (count) => count > KEYS.length,
      )
      expect(yield* json("export", "backup", ...flags)).toMatchObject({ records: 9, unnamed: 1 })
    })
    await Tutti.runPromise(program, { transport: "in-process", workers: 2, store })
  }
}, 180_000)
