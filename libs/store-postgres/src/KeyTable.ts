/** The statements on the table `keys`, each shared by many keys. KeyClaim.ts says why each is safe to repeat. */
import { createHash } from "node:crypto"
import type { FencingToken, Listed } from "tutti/plugin"
import { Batcher } from "./Batcher.ts"
import { type Database, storeIsGone } from "./Database.ts"

/** What a listing holds in memory: it ends a page at either bound. */
const PAGE_ROWS = 500
const PAGE_BYTES = 8 * 1024 * 1024

/** An index holds no long text, so a row is found by this. It hashes UTF-16, as UTF-8 would merge lone surrogates. */
export const digestOf = (key: string): string => createHash("sha256").update(key, "utf16le").digest("hex")

/** Text as JSON in ASCII, since Postgres holds no NUL or lone surrogate, and a database may have any encoding. */
const escaped = (text: string | undefined): string | undefined =>
  text === undefined
    ? undefined
    : JSON.stringify(text).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)

export interface Taking {
  readonly digest: string
  readonly key: string | undefined
  /** The row's owner becomes this, followed by the number of the try. */
  readonly name: string
  readonly token: FencingToken | undefined
  readonly mayCreate: boolean
  readonly mayReplace: boolean
}

interface TakenRow {
  readonly taken_as: string | null
  readonly value: Buffer | null
  readonly owner: string | null
  readonly token_run: string | null
  readonly token_grant: string | null
  readonly token_life: string | null
}

export interface Taken {
  /** The new owner, if the row was taken, and its value. */
  readonly takenAs: string | undefined
  readonly value: Uint8Array | undefined
  /** Who had the row when the statement began. */
  readonly holder: { readonly owner: string; readonly token: FencingToken | undefined } | undefined
}

interface Owned {
  readonly digest: string
  readonly owner: string
}

interface Writing extends Owned {
  /** Counts the writes of this owner. */
  readonly writes: number
  readonly value: Uint8Array
}

/** It returns no rows in another store, so that no actor begins from `initial` in tables that were made anew. */
const takeIn = (keys: string, format: string): string => `
  WITH given AS (
    SELECT decode(hex, 'hex') AS digest, name || $9 AS owner, *
    FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::bigint[], $6::bigint[], $7::bool[], $8::bool[])
      WITH ORDINALITY AS request (hex, key_json, name, token_run, token_grant, token_life, may_create, may_replace, at)
    WHERE (SELECT store_id FROM ${format}) = $10
  ), taken AS (
    INSERT INTO ${keys} AS old (digest, key_json, owner, writes, token_run, token_grant, token_life)
    SELECT digest, key_json, owner, 0, token_run, token_grant, token_life
    FROM given WHERE may_create OR (SELECT true FROM ${keys} WHERE digest = given.digest) ORDER BY at
    ON CONFLICT (digest) DO UPDATE SET
      key_json = coalesce(excluded.key_json, old.key_json), owner = excluded.owner, writes = 0,
      token_run = coalesce(excluded.token_run, old.token_run),
      token_grant = coalesce(excluded.token_grant, old.token_grant),
      token_life = coalesce(excluded.token_life, old.token_life)
    WHERE old.digest NOT IN (SELECT digest FROM given WHERE NOT may_replace) AND (
      old.token_run = excluded.token_run AND (old.token_grant, old.token_life) > (excluded.token_grant, excluded.token_life)
    ) IS NOT TRUE
    RETURNING digest, owner, value
  )
  SELECT at, taken.owner AS taken_as, taken.value, old.owner, old.token_run, old.token_grant, old.token_life
  FROM given LEFT JOIN taken USING (digest) LEFT JOIN ${keys} AS old USING (digest)`

/** The values travel as one binary parameter, since an array would carry them as hexadecimal text. */
const writeIn = (keys: string): string => `
  UPDATE ${keys} AS old SET value = substring($6::bytea FROM start FOR length), writes = given.writes
  FROM unnest($1::text[], $2::text[], $3::bigint[], $4::int[], $5::int[])
    WITH ORDINALITY AS given (hex, owner, writes, start, length, at)
  WHERE digest = decode(hex, 'hex') AND old.owner = given.owner AND old.writes <= given.writes
  RETURNING at`

const removeIn = (keys: string): string => `
  DELETE FROM ${keys} AS old USING unnest($1::text[], $2::text[]) WITH ORDINALITY AS given (hex, owner, at)
  WHERE digest = decode(hex, 'hex') AND old.owner = given.owner
  RETURNING at`

const readIn = (keys: string): string => `
  SELECT at, value FROM unnest($1::text[]) WITH ORDINALITY AS given (hex, at) JOIN ${keys} ON digest = decode(hex, 'hex')`

const pageIn = (keys: string): string => `
  SELECT encode(digest, 'hex') AS hex, key_json, value FROM (
    SELECT *, sum(octet_length(value)) OVER (ORDER BY digest) - octet_length(value) AS bytes_before
    FROM (SELECT * FROM ${keys} WHERE digest > decode($1, 'hex') AND value IS NOT NULL ORDER BY digest LIMIT ${PAGE_ROWS}) AS page
  ) AS page WHERE bytes_before < ${PAGE_BYTES} ORDER BY digest`

/** Rows as one array for each column, which `unnest` turns back into rows. */
const columns = (rows: ReadonlyArray<ReadonlyArray<unknown>>): Array<Array<unknown>> =>
  rows[0]!.map((_, column) => rows.map((row) => row[column]))

export class KeyTable {
  readonly #database: Database
  readonly #page: string
  readonly #takes: Batcher<Taking, TakenRow>
  readonly #writes: Batcher<Writing, object>
  readonly #removals: Batcher<Owned, object>
  readonly #reads: Batcher<{ readonly hex: string }, { readonly value: Buffer | null }>

  constructor(database: Database) {
    const keys = `${database.schema}.keys`
    const [take, write, remove, read] = [
      takeIn(keys, `${database.schema}.format`),
      writeIn(keys),
      removeIn(keys),
      readIn(keys),
    ]
    this.#database = database
    this.#page = pageIn(keys)
    this.#takes = new Batcher((all, deadline) => {
      const rows = all.map(({ digest, key, name, token, mayCreate, mayReplace }) => {
        const fields = [escaped(token?.run), token?.grant, token?.life]
        return [digest, escaped(key), name, ...fields, mayCreate, mayReplace]
      })
      return database.query(take, (attempt) => [...columns(rows), attempt, database.storeId], deadline)
    })
    this.#writes = new Batcher((all, deadline) => {
      let end = 1
      const rows = all.map(({ digest, owner, writes, value: { length } }) => {
        end += length
        return [digest, owner, writes, end - length, length]
      })
      return database.query(write, [...columns(rows), Buffer.concat(all.map(({ value }) => value))], deadline)
    })
    this.#removals = new Batcher((all, deadline) =>
      database.query(remove, columns(all.map(({ digest, owner }) => [digest, owner])), deadline),
    )
    this.#reads = new Batcher((all, deadline) => database.query(read, [all.map(({ hex }) => hex)], deadline))
  }

  /** Gives the row a new owner, unless the request forbids that or the row has a later token. */
  async take(request: Taking): Promise<Taken> {
    const row = await this.#takes.add(request)
    if (!row) throw storeIsGone()
    const { taken_as, value, owner, token_run, token_grant, token_life } = row
    const token =
      token_run === null
        ? undefined
        : { run: JSON.parse(token_run), grant: Number(token_grant), life: Number(token_life) }
    return { takenAs: taken_as ?? undefined, value: value ?? undefined, holder: owner ? { owner, token } : undefined }
  }

  /** Returns false if the row has another owner, or none. */
  async write(request: Writing): Promise<boolean> {
    return (await this.#writes.add(request)) !== undefined
  }

  async remove(request: Owned): Promise<void> {
    await this.#removals.add(request)
  }

  async read(digest: string): Promise<Uint8Array | undefined> {
    return (await this.#reads.add({ hex: digest }))?.value ?? undefined
  }

  /** The next keys that have values, after that digest, and the last digest among them. */
  async page(after: string): Promise<{ readonly batch: Array<Listed>; readonly last: string | undefined }> {
    type Row = { hex: string; key_json: string | null; value: Buffer }
    const rows = await this.#database.query<Row>(this.#page, [after])
    const batch = rows.map(({ hex, key_json, value }) =>
      key_json === null ? { digest: hex, value } : { key: String(JSON.parse(key_json)), value },
    )
    return { batch, last: rows.at(-1)?.hex }
  }
}
