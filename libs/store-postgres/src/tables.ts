/** The tables of a store, their format, and how a node knows that it has reached the right ones. */
import { randomBytes } from "node:crypto"
import { codeOf, type Database, unlessMissing } from "./Database.ts"

const FORMAT = 1

/** The errors of a program that makes the tables just after another has. */
const ALREADY_MADE = ["42P06", "42P07", "42710", "23505"]

export const uniqueName = (): string => randomBytes(12).toString("hex")

/** The pages of `keys` keep room, so that a write can stay in its page and leave the index alone. */
const tablesIn = (schema: string): string => `
  CREATE TABLE ${schema}.format (version integer NOT NULL, store_id text NOT NULL);
  CREATE TABLE ${schema}.keys (
    digest bytea PRIMARY KEY, key_json text, owner text NOT NULL, writes bigint NOT NULL,
    token_run text, token_grant bigint, token_life bigint, value bytea
  ) WITH (fillfactor = 70);
  CREATE TABLE ${schema}.side (
    folder text COLLATE "C", name text COLLATE "C", revision text NOT NULL, value bytea NOT NULL,
    PRIMARY KEY (folder, name)
  );
  CREATE TABLE ${schema}.invitations (proof text PRIMARY KEY, made_at timestamptz NOT NULL DEFAULT now());
  INSERT INTO ${schema}.format VALUES (${FORMAT}, '${uniqueName()}')`

interface Format {
  readonly version: number
  readonly store_id: string
}

const idIn = ([format]: ReadonlyArray<Format>): string => {
  if (!format) throw new Error("its table `format` is empty. Restore it from a backup, or name another `schema`.")
  if (format.version === FORMAT) return format.store_id
  throw new Error(`its tables have format ${format.version}, and this Tutti reads format ${FORMAT}. Upgrade Tutti.`)
}

/** Makes the tables if they are missing, and checks their format. */
export const prepare = async (database: Database, deadline: number, mustExist = false): Promise<void> => {
  const { schema, schemaName } = database
  const read = () => unlessMissing(database.query<Format>(`SELECT * FROM ${schema}.format`, [], deadline))
  const make = async (): Promise<Array<Format>> => {
    if (mustExist) throw new Error("there is no store in that schema.")
    // Even with IF NOT EXISTS, a schema takes a right that its owner may lack.
    const [found] = await database.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", [schemaName])
    const script = (found ? "" : `CREATE SCHEMA ${schema};`) + tablesIn(schema)
    const refusal = await database.query(script, [], deadline).then(
      () => undefined,
      (error) => (ALREADY_MADE.includes(codeOf(error)) ? error : Promise.reject(error)),
    )
    return (await read()) ?? Promise.reject(refusal)
  }
  database.storeId = idIn((await read()) ?? (await make()))
}

/** The server's settings that let it acknowledge a write which a crash can lose. */
export const unsafeSettings = async (database: Database): Promise<Array<string>> => {
  const text = "SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'"
  return (await database.query<{ name: string }>(text)).map(({ name }) => name)
}

/** Stores a new row, which proves to a node that it sees this very database, and no copy of it. */
export const makeProof = async (database: Database): Promise<string> => {
  const proof = uniqueName()
  await database.query(
    `WITH swept AS (DELETE FROM ${database.schema}.invitations WHERE made_at < now() - interval '1 hour')
     INSERT INTO ${database.schema}.invitations VALUES ($1) ON CONFLICT DO NOTHING`,
    [proof],
  )
  return proof
}

/** Whether the proof is there. It is locked, which a standby refuses. */
export const acceptProof = async (database: Database, proof: string): Promise<boolean> => {
  const { schema } = database
  const text = `SELECT format.* FROM ${schema}.format, ${schema}.invitations WHERE proof = $1 FOR SHARE OF invitations`
  const rows = await unlessMissing(database.query<Format>(text, [proof]))
  if (rows?.length) database.storeId = idIn(rows)
  return Boolean(rows?.length)
}
