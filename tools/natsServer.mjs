/**
 * Finds nats-server, or fetches the system's own package of it without root. A fetched one goes in node_modules/.bin,
 * where Tutti looks too. It is plain JavaScript because it runs before anything is built.
 */
import { spawnSync } from "node:child_process"
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

const NAME = "nats-server"
const FETCHED = fileURLToPath(new URL(`../node_modules/.bin/${NAME}`, import.meta.url))

/** @type {(cwd: string, command: string, ...args: Array<string>) => boolean} */
const succeeds = (cwd, command, ...args) => spawnSync(command, args, { cwd, stdio: "ignore" }).status === 0

/** @param {string} scratch */
const fromApt = (scratch) => {
  // A new machine has no package lists, and only root may write the system's.
  const ownLists = ["-o", `Dir::State::Lists=${scratch}/lists`, "-o", `Dir::Cache=${scratch}/cache`]
  for (const folder of ["lists/partial", "cache/archives/partial"])
    mkdirSync(join(scratch, folder), { recursive: true })
  const downloaded =
    succeeds(scratch, "apt-get", "download", NAME) ||
    (succeeds(scratch, "apt-get", ...ownLists, "update") && succeeds(scratch, "apt-get", ...ownLists, "download", NAME))
  const archive = downloaded && readdirSync(scratch).find((file) => file.endsWith(".deb"))
  if (archive) succeeds(scratch, "dpkg", "-x", archive, "apt")
  return ["sbin", "bin"].map((folder) => join(scratch, "apt/usr", folder, NAME)).find(existsSync)
}

/** @param {string} scratch */
const fromConda = (scratch) => {
  const args = ["create", "-y", "-p", join(scratch, "conda"), "--override-channels", "-c", "conda-forge", NAME]
  const made = ["micromamba", "mamba", "conda"].some((tool) => succeeds(scratch, tool, ...args))
  return made ? join(scratch, "conda/bin", NAME) : undefined
}

/**
 * The path of nats-server, or undefined if there is none and none can be fetched.
 * @param {(message: string) => unknown} announce
 */
export const ensureNatsServer = (announce = console.error) => {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/bin", "/opt/homebrew/bin"]
  const found = [...folders.map((folder) => join(folder, NAME)), FETCHED].find(existsSync)
  if (found) return found

  announce(`Fetching ${NAME}...`)
  const scratch = mkdtempSync(join(tmpdir(), "tutti-fetch-"))
  try {
    const binary = fromApt(scratch) ?? fromConda(scratch)
    if (!binary) {
      announce(`${NAME} could not be fetched with apt or conda. Put it on PATH to use the "nats" transport.`)
      return undefined
    }
    mkdirSync(dirname(FETCHED), { recursive: true })
    copyFileSync(binary, `${FETCHED}.${process.pid}`)
    renameSync(`${FETCHED}.${process.pid}`, FETCHED)
    return FETCHED
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}
