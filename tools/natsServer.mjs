/**
 * Finds nats-server, or fetches the system's own package of it without root. A fetched one goes in node_modules/.bin,
 * where Tutti looks too. The tests also need a current release, which goes in .cache. It is plain JavaScript because it
 * runs before anything is built.
 */
import { spawnSync } from "node:child_process"
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

const NAME = "nats-server"
const FETCHED = fileURLToPath(new URL(`../node_modules/.bin/${NAME}`, import.meta.url))
const FETCHED_CURRENT = fileURLToPath(new URL(`../.cache/nats-current/${NAME}`, import.meta.url))

/** A server counts as current from this release on. It has all that the tests ask of a newer one. */
const MIN_CURRENT_VERSION = "2.12.0"

/** The suite of Debian that always has the latest release, and whose name never changes. */
const CURRENT_SUITE = "unstable"

/** @type {(cwd: string, command: string, ...args: Array<string>) => boolean} */
const succeeds = (cwd, command, ...args) => spawnSync(command, args, { cwd, stdio: "ignore" }).status === 0

/** @type {(command: string, ...args: Array<string>) => string} */
const outputOf = (command, ...args) => spawnSync(command, args, { encoding: "utf8" }).stdout ?? ""

/**
 * What a server says that its version is, such as "2.9.10". Undefined if it does not run.
 * @param {string} binary
 */
export const versionOf = (binary) => /v(\d+\.\d+\.\S+)/.exec(outputOf(binary, "--version"))?.[1]

/** @param {string} binary */
const isCurrent = (binary) =>
  (versionOf(binary) ?? "0").localeCompare(MIN_CURRENT_VERSION, "en", { numeric: true }) >= 0

/**
 * Options that give apt package lists of its own: a new machine has none, and only root may write the system's.
 * @param {string} scratch
 */
const ownLists = (scratch) => {
  for (const folder of ["lists/partial", "cache/archives/partial"])
    mkdirSync(join(scratch, folder), { recursive: true })
  return ["-o", `Dir::State::Lists=${scratch}/lists`, "-o", `Dir::Cache=${scratch}/cache`]
}

/** @type {(scratch: string, ...options: Array<string>) => string | undefined} */
const download = (scratch, ...options) => {
  succeeds(scratch, "apt-get", ...options, "download", NAME)
  const archive = readdirSync(scratch).find((file) => file.endsWith(".deb"))
  if (archive) succeeds(scratch, "dpkg", "-x", archive, "apt")
  return ["sbin", "bin"].map((folder) => join(scratch, "apt/usr", folder, NAME)).find(existsSync)
}

/** @type {(scratch: string, ...options: Array<string>) => string | undefined} */
const updateAndDownload = (scratch, ...sources) => {
  const options = [...ownLists(scratch), ...sources]
  return succeeds(scratch, "apt-get", ...options, "update") ? download(scratch, ...options) : undefined
}

/** @param {string} scratch */
const fromApt = (scratch) => download(scratch) ?? updateAndDownload(scratch)

/**
 * Asks the mirrors that this machine already uses for its own suite. apt checks Debian's signature as it always does.
 * @param {string} scratch
 */
const fromCurrentSuite = (scratch) => {
  const targets = outputOf("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE)")
  const suite = outputOf("sh", "-c", ". /etc/os-release && echo $VERSION_CODENAME").trim()
  const mirrors = targets.split("\n").flatMap((line) => (line.endsWith(` ${suite}`) ? line.split(" ", 1) : []))
  const [list, noOthers] = [join(scratch, "sources.list"), join(scratch, "sources.list.d")]
  mkdirSync(noOthers)
  for (const mirror of new Set(mirrors)) {
    writeFileSync(list, `deb ${mirror} ${CURRENT_SUITE} main\n`)
    const sources = ["-o", `Dir::Etc::SourceList=${list}`, "-o", `Dir::Etc::SourceParts=${noOthers}`]
    const binary = updateAndDownload(scratch, ...sources)
    if (binary) return binary
  }
  return undefined
}

/** @param {string} scratch */
const fromConda = (scratch) => {
  const args = ["create", "-y", "-p", join(scratch, "conda"), "--override-channels", "-c", "conda-forge", NAME]
  const made = ["micromamba", "mamba", "conda"].some((tool) => succeeds(scratch, tool, ...args))
  return made ? join(scratch, "conda/bin", NAME) : undefined
}

/**
 * Puts what `fetch` finds at `destination` in one step, since several test files may ask at once.
 * @param {string} destination
 * @param {(scratch: string) => string | undefined} fetch
 */
const install = (destination, fetch) => {
  const scratch = mkdtempSync(join(tmpdir(), "tutti-fetch-"))
  try {
    const binary = fetch(scratch)
    if (!binary) return undefined
    mkdirSync(dirname(destination), { recursive: true })
    copyFileSync(binary, `${destination}.${process.pid}`)
    renameSync(`${destination}.${process.pid}`, destination)
    return destination
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

const installed = () =>
  [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/bin", "/opt/homebrew/bin"]
    .map((folder) => join(folder, NAME))
    .filter(existsSync)

/**
 * The path of nats-server, or undefined if there is none and none can be fetched.
 * @param {(message: string) => unknown} announce
 */
export const ensureNatsServer = (announce = console.error) => {
  const found = [...installed(), FETCHED].find(existsSync)
  if (found) return found

  announce(`Fetching ${NAME}...`)
  const binary = install(FETCHED, (scratch) => fromApt(scratch) ?? fromConda(scratch))
  if (!binary) announce(`${NAME} could not be fetched with apt or conda. Put it on PATH to use the "nats" transport.`)
  return binary
}

/** The path of a current nats-server. It throws if there is none and none can be fetched, so no test goes without. */
export const ensureCurrentNatsServer = () => {
  const binary = [FETCHED_CURRENT, ...installed()].find(isCurrent) ?? install(FETCHED_CURRENT, fromCurrentSuite)
  if (binary && isCurrent(binary)) return binary
  throw new Error(
    `These tests need ${NAME} ${MIN_CURRENT_VERSION} or later, and Debian's "${CURRENT_SUITE}" gave none that runs here. Put one on PATH, or at ${FETCHED_CURRENT}.`,
  )
}
