/** Subjects that differ in their store. */
import { startPostgres } from "../postgresServer.ts"
import type { Subject } from "./Suite.ts"
import { nodeProgram } from "./subjects.ts"

export const STORES = ["file", "postgres", "jetstream"] as const

/** A program with two workers, which finds its store with programs/scratch.ts. Its name is `tutti-STORE`. */
export const storeSubject = (
  store: string,
  workloads: ReadonlyArray<string>,
  program: string,
  transport = "nats",
): Subject => ({
  name: `tutti-${store}`,
  workloads,
  async prepare(finished) {
    const server = store === "postgres" ? await startPostgres() : undefined
    finished.addEventListener("abort", () => void server?.close())
    const env = { TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "2", BENCH_STORE: store }
    return { ...(await nodeProgram(program)), env: { ...env, ...(server && { BENCH_POSTGRES_URL: server.url }) } }
  },
})
