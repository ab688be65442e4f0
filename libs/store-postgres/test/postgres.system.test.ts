import { once } from "node:events"
import { readdirSync, readFileSync } from "node:fs"
import { createServer, connect as dial, type Socket } from "node:net"
import { join } from "node:path"
import { inspect } from "node:util"
import { Effect } from "effect"
import pg from "pg"
import { Actor, Cluster, Tutti } from "tutti"
import { afterAll, beforeAll, expect } from "vitest"
import { loadPostgres } from "#store-postgres"
import { type PostgresServer, startPostgres } from "../../../tools/postgresServer.ts"
import { bytes, openStore, run, storeContract, textOf } from "../../store/test/contract.ts"
import { Account } from "../../store/test/durable/stateActors.js"
import { eventually, type Rig, test } from "../../transport-nats/test/rig.ts"

/** A first run installs the server. */
const INSTALL_MILLIS = 400_000

const postgres = await loadPostgres()
let server: PostgresServer
beforeAll(async () => void (server = await startPostgres()), INSTALL_MILLIS)
afterAll(() => server.close())

let names = 0

/** A new store, in a schema whose name must be quoted. */
const fresh = () => ({ url: server.url, schema: `a "; $1 ${++names}` })

const urlWith = (parts: Partial<URL>): string => Object.assign(new URL(server.url), parts).href

const sql = async (text: string, url = server.url) => {
  const client = new pg.Client(url)
  await client.connect()
  return (await client.query(text).finally(() => client.end())).rows
}

const tableOf = ({ schema }, table: string): string => `${pg.escapeIdentifier(schema)}.${table}`

const newDatabase = async (options = ""): Promise<string> => {
  await sql(`CREATE DATABASE d${++names} ${options}`)
  return urlWith({ pathname: `d${names}` })
}

/** A way to the server on which the next statement with some word can be cut off. */
const proxied = async (rig: Rig) => {
  let trap: { word: string; spring: (near: Socket, far: Socket, data: Buffer) => void } | undefined
  const proxy = createServer((near) => {
    const far = dial(Number(new URL(server.url).port), "127.0.0.1")
    for (const socket of [near, far]) rig.defer(() => socket.destroy())
    for (const socket of [near, far]) socket.on("error", () => {})
    far.pipe(near)
    near.on("data", (data) => {
      if (!trap || !data.includes(trap.word)) return void far.write(data)
      far.unpipe()
      trap.spring(near, far, data)
      trap = undefined
    })
  }).listen(0, "127.0.0.1")
  await once(proxy, "listening")
  rig.defer(() => proxy.close())
  const catching = (word: string) =>
    new Promise<{ cut(): void; deliver(): Promise<unknown> }>((resolve) => {
      const spring = (near, far, data) =>
        resolve({ cut: () => near.destroy(), deliver: () => once(far.resume().end(data), "close") })
      trap = { word, spring }
    })
  /** Runs an operation whose first try is applied, and gets no answer. */
  const unanswered = async <A>(word: string, operation: () => Promise<A>): Promise<A> => {
    const lose = catching(word).then(({ cut, deliver }) => deliver().then(cut))
    return (await Promise.all([operation(), lose]))[0]
  }
  /** Runs an operation whose first try is held up, and returns what lets that try arrive. */
  const overtaken = async (word: string, operation: () => Promise<unknown>) => {
    const hold = catching(word).then(({ cut, deliver }) => (cut(), deliver))
    return (await Promise.all([operation(), hold]))[1]
  }
  const store = await openStore(rig, postgres, { ...fresh(), url: urlWith({ port: String(proxy.address().port) }) })
  return { store, catching, unanswered, overtaken }
}

storeContract("postgres", postgres, async () => fresh())

test("many keys share a commit, over a bounded pool, and leave no row if they were only read", async ({ rig }) => {
  const settings = { ...fresh(), url: urlWith({ search: "application_name=counted" }), connections: 2 }
  const { claim, records } = await openStore(rig, postgres, settings)
  const keys = Array.from({ length: 100 }, (_, at) => `key-${at}`)
  const commits = () => sql(`SELECT count(*)::int AS keys FROM ${tableOf(settings, "keys")} GROUP BY xmin::text`)
  await Promise.all(keys.map((key) => claim(key, undefined, { isLazy: true })))
  expect(await commits()).toEqual([])
  const claims = await Promise.all(keys.map((key) => claim(key)))
  expect(await commits()).toEqual([{ keys: 100 }])
  await Promise.all(claims.map((it, at) => it.put(keys[at])))
  expect(await commits()).toEqual([{ keys: 100 }])
  await Promise.all(keys.map((key) => run(records.side.swap("folder", key, undefined, bytes(key)))))
  expect(await sql("SELECT FROM pg_stat_activity WHERE application_name = 'counted'")).toHaveLength(2)
  expect(await Promise.all(keys.map(async (key) => String(await run(records.read(key)))))).toEqual(keys)
})

test("a statement whose answer is lost takes effect once, and reports that", async ({ rig }) => {
  const { store, unanswered } = await proxied(rig)
  const { side } = store.records
  const lazy = await store.claim("key", undefined, { isLazy: true })
  expect(await unanswered("INSERT", () => lazy.put("one"))).toBe("stored")
  expect(await unanswered("UPDATE", () => lazy.put("two"))).toBe("stored")
  const claim = await unanswered("INSERT", () => store.claim("key"))
  expect([claim.text, await claim.put("three")]).toEqual(["two", "stored"])
  const first = await unanswered("INSERT", () => run(side.swap("a", "b", undefined, bytes("one"))))
  const revision = await unanswered("UPDATE", () => run(side.swap("a", "b", first, bytes("two"))))
  expect(await run(side.read("a", "b"))).toEqual({ value: bytes("two"), revision })
})

test("a statement that arrives after its retry undoes nothing, and revives no claim", async ({ rig }) => {
  const { store, overtaken } = await proxied(rig)
  const { side } = store.records
  let first
  const lateClaim = await overtaken("INSERT", async () => (first = await store.claim("key")))
  const lateWrite = await overtaken("UPDATE", () => first.put("one"))
  await first.put("two")
  await lateWrite()
  const second = await store.claim("key")
  expect([second.text, await second.put("three")]).toEqual(["two", "stored"])
  await lateClaim()
  expect([await first.put("stale"), (await store.claim("key")).text]).toEqual(["fenced", "three"])

  await run(side.swap("a", "b", undefined, bytes("old")))
  const lateRemoval = await overtaken("DELETE", () => run(side.remove("a", "b")))
  await run(side.swap("a", "b", undefined, bytes("new")))
  await lateRemoval()
  expect(textOf(await run(side.read("a", "b")))).toBe("new")
})

test("a write finds its way round a connection that has gone mute, and closing does not wait for one", async ({
  rig,
}) => {
  const { store, catching } = await proxied(rig)
  const claim = await store.claim("key")
  expect((await Promise.all([catching("UPDATE"), claim.put("kept")]))[1]).toBe("stored")
  const caught = catching("UPDATE")
  const refused = expect(claim.put("never")).rejects.toThrow("the store has closed")
  await caught
  await store.close()
  await refused
})

test.for(["threads", "processes", "nats"])(
  "actors on %s ride out a restart and a crash of the server, with no write lost or doubled",
  async (transport) => {
    const options = { transport, workers: 2, store: { kind: "postgres", ...fresh() } }
    const accounts = Array.from({ length: 20 }, (_, at) => Actor.entity(Account, `\0\ud800 ${at}`))
    const deposits = accounts.map(() => 0)
    let isOver = false
    const deposit = Effect.fnUntraced(function* (account, at: number) {
      while (!isOver) expect(yield* account.ask.deposit(1)).toBe(++deposits[at])
    })
    const progress = (before = [...deposits]) =>
      eventually(() => expect(deposits.every((count, at) => count > before[at] + 3)).toBe(true))
    const disturb = async () => {
      for (const signal of ["SIGINT", "SIGQUIT"] as const) {
        await progress()
        await server.stop(signal)
        await server.start()
      }
      await progress()
    }
    const everyone = { concurrency: "unbounded" } as const
    await Promise.all([
      Tutti.runPromise(Effect.forEach(accounts, deposit, everyone), options),
      disturb().finally(() => (isOver = true)),
    ])
    const balances = Effect.forEach(accounts, (account) => account.ask.balance(), everyone)
    expect(await Tutti.runPromise(balances, { ...options, transport: "in-process" })).toEqual(deposits)
  },
)

test("a node that reaches another database is refused, even if that is a copy", async ({ rig }) => {
  const url = await newDatabase()
  await (await openStore(rig, postgres, { url })).close()
  const others = [await newDatabase(`TEMPLATE ${new URL(url).pathname.slice(1)}`), await newDatabase()]
  const store = await openStore(rig, postgres, { url })
  for (const other of others) {
    const misled = store.join({ ...(await run(store.records.invite)), settings: { url: other } })
    expect((await run(Effect.flip(misled))).message).toMatch(/is not the controller's/)
  }
})

test("a store that is made anew under a program does not pass for one with no state", async ({ rig }) => {
  const settings = fresh()
  const store = await openStore(rig, postgres, settings)
  await (await store.claim("key")).put("kept")
  await sql(`DROP SCHEMA ${pg.escapeIdentifier(settings.schema)} CASCADE`)
  await openStore(rig, postgres, settings)
  await expect(store.claim("key")).rejects.toThrow("no longer there")
  await server.stop()
  await server.start()
  await expect(run(store.records.read("key"))).rejects.toThrow("no longer there")
})

test("programs that start together make the tables once", async ({ rig }) => {
  const settings = fresh()
  const [first, ...others] = await Promise.all([1, 2, 3, 4].map(() => openStore(rig, postgres, settings)))
  await (await first.claim("key")).put("shared")
  for (const other of others) expect((await other.claim("key")).text).toBe("shared")
})

test("a user needs only to own the schema, in a database of any encoding", async ({ rig }) => {
  const database = await newDatabase("ENCODING LATIN1 TEMPLATE template0")
  await sql("CREATE USER plain PASSWORD 'a/b?c#d@e'")
  const url = Object.assign(new URL(database), { username: "plain", password: "a/b?c#d@e" }).href
  await expect(openStore(rig, postgres, { url })).rejects.toThrow(/permission denied.*name a `schema` that it owns/)
  await sql("CREATE SCHEMA tutti AUTHORIZATION plain", database)
  expect(await (await (await openStore(rig, postgres, { url })).claim("鍵")).put("kept")).toBe("stored")
})

test("a server that does not sync its commits gets a warning", async ({ rig }) => {
  const url = urlWith({ search: "options=-c%20synchronous_commit%3Doff" })
  const { warnings } = await openStore(rig, postgres, { ...fresh(), url })
  expect(warnings).toEqual([expect.stringContaining("synchronous_commit is off")])
})

test("the password shows in no error, place, snapshot or process's arguments", async ({ rig }) => {
  const { password } = new URL(server.url)
  const failure = async (url: string) => inspect(await openStore(rig, postgres, { url }).catch((error) => error))
  const [denied, unknown] = [await failure(urlWith({ password: `${password}x` })), await failure(`${server.url}x`)]
  expect([denied, unknown]).toEqual([expect.stringMatching(/Check the user/), expect.stringMatching(/Create the/)])
  const { place } = await (await openStore(rig, postgres, fresh())).claim("key")
  const commandLines = () =>
    readdirSync("/proc").map((pid) =>
      Effect.runSyncExit(Effect.sync(() => readFileSync(`/proc/${pid}/cmdline`, "utf8"))),
    )
  const program = Effect.andThen(
    Actor.entity(Account, "ann").ask.deposit(1),
    Effect.all([Cluster.stats, Cluster.workers, Effect.sync(commandLines)]),
  )
  const seen = await Tutti.runPromise(program, {
    transport: "nats",
    workers: 1,
    store: { kind: "postgres", ...fresh() },
  })
  expect(JSON.stringify([denied, unknown, place, seen])).not.toContain(password)
})

test("a server that is not there fails the opening, and says where it was sought", async ({ rig }) => {
  await server.stop()
  rig.defer(() => server.start())
  await expect(openStore(rig, postgres, fresh())).rejects.toThrow(/at 127.0.0.1:\d+ .*Check that the server runs/)
})

test("format 1 is still read, and a later one is refused", async ({ rig }) => {
  const url = await newDatabase()
  await sql(readFileSync(join(import.meta.dirname, "fixtures/tables-1.sql"), "utf8"), url)
  const { claim, records } = await openStore(rig, postgres, { url })
  const listed = []
  await run(records.list((batch) => Effect.sync(() => listed.push(...batch.map((it) => [it.key, textOf(it)])))))
  expect(listed).toEqual([["é\0\ud800", "kept"]])
  await expect(claim("é\0\ud800", { run: "a", grant: 1, life: 9 })).rejects.toThrow("a later instance")
  expect([(await claim("é\0\ud800")).text, textOf(await run(records.side.read("a", "b")))]).toEqual(["kept", "beside"])
  await sql("UPDATE tutti.format SET version = 7", url)
  await expect(openStore(rig, postgres, { url })).rejects.toThrow("have format 7")
})
