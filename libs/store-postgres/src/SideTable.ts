/**
 * The statements on the table `side`. Each try of a swap makes up a revision of its own, and each removal names one. So a
 * try that is applied late changes no record that was written since.
 */
import { checkSideNames, type SideRecord } from "tutti/plugin"
import { Batcher } from "./Batcher.ts"
import type { Database } from "./Database.ts"
import { contested, MAX_ATTEMPTS } from "./KeyClaim.ts"
import { uniqueName } from "./tables.ts"

const ONE_RECORD = "folder = $1 AND name = $2"

export class SideTable {
  readonly #database: Database
  readonly #side: string
  readonly #reads: Batcher<{ readonly folder: string; readonly name: string }, SideRecord>

  constructor(database: Database) {
    this.#database = database
    this.#side = `${database.schema}.side`
    const read = `
      SELECT at, revision, value FROM unnest($1::text[], $2::text[]) WITH ORDINALITY AS given (folder, name, at)
      JOIN ${this.#side} USING (folder, name)`
    this.#reads = new Batcher((all, deadline) =>
      database.query(read, [all.map(({ folder }) => folder), all.map(({ name }) => name)], deadline),
    )
  }

  async read(folder: string, name: string): Promise<SideRecord | undefined> {
    checkSideNames(folder, name)
    const row = await this.#reads.add({ folder, name })
    return row && { value: row.value, revision: row.revision }
  }

  async list(folder: string): Promise<Array<string>> {
    checkSideNames(folder)
    const text = `SELECT name FROM ${this.#side} WHERE folder = $1`
    return (await this.#database.query<{ name: string }>(text, [folder])).map(({ name }) => name)
  }

  async swap(folder: string, name: string, expected: string | undefined, value: Uint8Array) {
    checkSideNames(folder, name)
    const [text, condition] =
      expected === undefined
        ? [`INSERT INTO ${this.#side} VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, []]
        : [`UPDATE ${this.#side} SET revision = $3, value = $4 WHERE ${ONE_RECORD} AND revision = $5`, [expected]]
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.length)
    const tried: Array<string> = []
    const [row] = await this.#database.query<{ revision: string }>(`${text} RETURNING revision`, () => {
      tried.push(uniqueName())
      return [folder, name, tried.at(-1), bytes, ...condition]
    })
    if (row || tried.length === 1) return row?.revision
    const revision = await this.#revisionOf(folder, name)
    return tried.find((own) => own === revision)
  }

  async remove(folder: string, name: string, expected?: string): Promise<boolean> {
    checkSideNames(folder, name)
    const text = `DELETE FROM ${this.#side} WHERE ${ONE_RECORD} AND revision = $3 RETURNING 1`
    const removeAt = async (revision: string) => (await this.#database.query(text, [folder, name, revision])).length > 0
    if (expected !== undefined) return removeAt(expected)
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const revision = await this.#revisionOf(folder, name)
      if (revision === undefined || (await removeAt(revision))) return true
    }
    throw contested()
  }

  async #revisionOf(folder: string, name: string): Promise<string | undefined> {
    const text = `SELECT revision FROM ${this.#side} WHERE ${ONE_RECORD}`
    return (await this.#database.query<{ revision: string }>(text, [folder, name]))[0]?.revision
  }
}
