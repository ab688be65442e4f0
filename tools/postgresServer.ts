/** A throwaway Postgres server on loopback, for the tests, the benchmarks and the chaos run. */
import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { promisify } from "node:util"
import { freePort } from "./freePort.ts"

/** Where Debian keeps each version of the server, off the PATH. */
const DEBIAN = "/usr/lib/postgresql"

/** Postgres refuses to run as root, so root runs it as `nobody`. */
const NOBODY = 65_534

export interface PostgresServer {
  /** That of a superuser, with its password, and of the database `postgres`. */
  readonly url: string
  /** Ends the server and keeps its data. SIGINT is an orderly stop. After SIGQUIT it recovers as from a crash. */
  stop(signal?: "SIGINT" | "SIGQUIT"): Promise<void>
  /** Starts it again, on the same port. */
  start(): Promise<void>
  /** Ends the server, and removes its data. */
  close(): Promise<void>
}

const isRoot = (): boolean => process.getuid?.() === 0

const findPrograms = (): string | undefined => {
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin")) : []
  const folders = [...(process.env.PATH ?? "").split(delimiter), ...debian]
  return folders.find((folder) => ["initdb", "postgres"].every((name) => existsSync(join(folder, name))))
}

/** The folder of the server's programs. For root, Debian's are installed if there are none. */
export const ensurePostgres = (): string => {
  if (!findPrograms() && isRoot())
    for (const args of [["update"], ["install", "-y", "--no-install-recommends", "postgresql"]])
      execFileSync("apt-get", ["-qq", "-o", "DPkg::Lock::Timeout=120", ...args], {
        env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
        stdio: "pipe",
      })
  const folder = findPrograms()
  if (!folder)
    throw new Error("Postgres is not installed. Run `sudo apt-get install postgresql`, or put initdb on PATH.")
  return folder
}

const ready = (server: ChildProcess): Promise<void> =>
  new Promise((resolve, reject) => {
    let log = ""
    const read = (text: string): void => {
      log += text
      if (!log.includes("ready to accept connections")) return
      server.stderr?.off("data", read).resume()
      resolve()
    }
    server.stderr?.setEncoding("utf8").on("data", read)
    server.on("error", reject).on("close", () => reject(new Error(`Postgres did not start:\n${log}`)))
  })

/** Starts a server with new data and Postgres's default settings, so each commit is synced. */
export const startPostgres = async (): Promise<PostgresServer> => {
  const programs = ensurePostgres()
  const home = mkdtempSync(join(tmpdir(), "tutti-postgres-"))
  const [password, port] = [randomBytes(12).toString("hex"), await freePort()]
  const options = { cwd: home, env: { LC_ALL: "C" }, ...(isRoot() && { uid: NOBODY, gid: NOBODY }) }
  let server: ChildProcess | undefined
  const start = (): Promise<void> => {
    const args = ["-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", ""]
    server = spawn(join(programs, "postgres"), args, { ...options, stdio: ["ignore", "ignore", "pipe"] })
    return ready(server)
  }
  const stop: PostgresServer["stop"] = async (signal = "SIGINT") => {
    if (server?.kill(signal)) await once(server, "close")
  }
  const close = () => stop("SIGQUIT").then(() => rmSync(home, { recursive: true, force: true }))
  try {
    writeFileSync(join(home, "password"), password)
    if (isRoot()) for (const path of [home, join(home, "password")]) chownSync(path, NOBODY, NOBODY)
    const args = ["-D", "data", "-U", "tutti", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync"]
    await promisify(execFile)(join(programs, "initdb"), args, options)
    await start()
  } catch (error) {
    await close()
    throw error
  }
  return { url: `postgres://tutti:${password}@127.0.0.1:${port}/postgres`, stop, start, close }
}
