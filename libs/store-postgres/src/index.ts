/** `#store-postgres`: durable state in a Postgres database. */
import type { Store } from "tutti/plugin"
import { postgresOn } from "./store.ts"

/** Loads the store with its driver, which is an optional peer. */
export const loadPostgres = async (): Promise<Store> => {
  try {
    return postgresOn((await import("pg")).default)
  } catch (error) {
    if (!/Cannot find (package|module) 'pg'/.test(String(error))) throw error
    throw new Error('It needs the package "pg", on every host. Run `npm install pg`.')
  }
}
