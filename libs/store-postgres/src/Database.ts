/**
 * One node's pool of connections. It sends each statement alone, as its own transaction, and sends it again through a
 * restart of the server. A try that got no answer may have been applied, or may even be applied after later ones.
 */
import { Socket } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import type pg from "pg"
import { DEFAULT_CONNECTIONS, DEFAULT_SCHEMA, type PostgresSettings } from "./settings.ts"

export type Driver = Pick<typeof pg, "Client" | "Pool" | "escapeIdentifier">

/** How long a statement is retried: as long as hosts wait, by default, for a broker that is down. */
export const PATIENCE_MILLIS = 60_000
const RETRY_MILLIS = 100

/** A connection that is silent for this long is given up, and another is tried. */
const SILENCE_MILLIS = 15_000

/** What is added to that for a large value: its time on a network of 1 MB a second. */
const MILLIS_PER_BYTE = 0.001

/** How long closing waits for the statements that are under way. */
const CLOSE_MILLIS = 1000

/**
 * The SQLSTATEs that are worth a retry: a lost connection, a server that stops or starts, too many connections, a
 * deadlock or a serialization failure, and a standby that has yet to be promoted.
 */
const TRANSIENT_STATES = /^(08...|57P0[1235]|53300|40001|40P01|25006)$/
const TRANSIENT_SYSTEM_CODES = /^E(CONN|HOST|NET|PIPE|TIMEDOUT|AI_AGAIN|NOTFOUND)/

/** The driver's own errors have no codes. */
const TRANSIENT_MESSAGES = /Connection terminated|timeout|not queryable|socket disconnected/

export const codeOf = (error: unknown): string => String((error as NodeJS.ErrnoException).code)

const isTransient = (error: unknown): boolean =>
  TRANSIENT_STATES.test(codeOf(error)) ||
  TRANSIENT_SYSTEM_CODES.test(codeOf(error)) ||
  // The file of a Unix socket is gone while its server is down.
  (error as NodeJS.ErrnoException).syscall === "connect" ||
  (codeOf(error) === "undefined" && TRANSIENT_MESSAGES.test(String(error)))

const UNDEFINED_TABLE = "42P01"

export const unlessMissing = <Row>(rows: Promise<Array<Row>>): Promise<Array<Row> | undefined> =>
  rows.catch((error) => (codeOf(error) === UNDEFINED_TABLE ? undefined : Promise.reject(error)))

export const storeIsGone = (): Error =>
  new Error("the store that this program opened is no longer there. Restore it, or start the program again.")

type Values = ReadonlyArray<unknown>

export class Database {
  /** The schema's name, as it was given and as it stands in SQL. */
  readonly schemaName: string
  readonly schema: string
  /** Where the tables are, for messages. It holds no password. */
  readonly place: string
  /** That in the table `format`, once it has been read. A connection that leads to another store fails from then on. */
  storeId: string | undefined
  readonly #pool: pg.Pool
  readonly #sockets = new Set<Socket>()
  readonly #checked = new WeakSet<pg.PoolClient>()
  #tries = 0

  constructor(driver: Driver, { url, schema = DEFAULT_SCHEMA, connections = DEFAULT_CONNECTIONS }: PostgresSettings) {
    const { host, port, database } = new driver.Client({ connectionString: url })
    this.schemaName = schema
    this.schema = driver.escapeIdentifier(schema)
    this.place = `the schema ${this.schema} of the Postgres database ${database} at ${host}:${port}`
    this.#pool = new driver.Pool({
      connectionString: url,
      max: connections,
      connectionTimeoutMillis: SILENCE_MILLIS,
      fallback_application_name: "tutti",
      stream: () => this.#newSocket(),
    })
    // A connection's failure also fails its statement, which is where it is handled.
    this.#pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}))
  }

  /** Runs a statement, and returns its rows. A function makes the values anew from a number that no other try has. */
  async query<Row>(
    text: string,
    values: Values | ((attempt: number) => Values) = [],
    deadline = performance.now() + PATIENCE_MILLIS,
  ): Promise<Array<Row>> {
    for (;;) {
      if (this.#pool.ending) throw new Error("the store has closed.")
      try {
        return await this.#try(text, typeof values === "function" ? values(++this.#tries) : values)
      } catch (error) {
        if (!isTransient(error) || performance.now() > deadline) throw error
        await sleep(RETRY_MILLIS)
      }
    }
  }

  async close(): Promise<void> {
    await Promise.race([this.#pool.end(), sleep(CLOSE_MILLIS, undefined, { ref: false })])
    // The driver would wait for a mute server for ever.
    for (const socket of this.#sockets) socket.destroy()
  }

  async #try<Row>(text: string, values: Values): Promise<Array<Row>> {
    const client = await this.#pool.connect()
    const query = async (text: string, values: Values = []) => {
      const bytes = values.reduce<number>((sum, it) => sum + (it instanceof Uint8Array ? it.length : 0), 0)
      const config = { text, values: [...values], query_timeout: SILENCE_MILLIS + bytes * MILLIS_PER_BYTE }
      return (await client.query(config)).rows
    }
    try {
      if (this.storeId !== undefined && !this.#checked.has(client)) {
        const found = await unlessMissing(
          query(`SELECT FROM ${this.schema}.format WHERE store_id = $1`, [this.storeId]),
        )
        if (!found?.length) throw storeIsGone()
        this.#checked.add(client)
      }
      const rows = await query(text, values)
      client.release()
      return rows
    } catch (error) {
      client.release(true)
      throw error
    }
  }

  #newSocket(): Socket {
    const socket = new Socket().once("close", () => this.#sockets.delete(socket))
    this.#sockets.add(socket)
    return socket
  }
}
