import { accessSync, constants, existsSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { delimiter, dirname, join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { LaunchFailed } from "tutti/plugin"

const NAME = "nats-server"

const isProgram = (path: string): boolean => {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

const ancestors = (folder: string): Array<string> =>
  dirname(folder) === folder ? [folder] : [folder, ...ancestors(dirname(folder))]

/** Debian puts it in /usr/sbin, which is on no ordinary user's PATH. */
const SYSTEM_FOLDERS = ["/usr/local/bin", "/usr/local/sbin", "/usr/bin", "/usr/sbin", "/opt/homebrew/bin"]

const usualFolders = (): Array<string> => [
  ...(process.env.PATH ?? "").split(delimiter).filter(Boolean),
  ...ancestors(import.meta.dirname ?? __dirname)
    .filter((folder) => existsSync(join(folder, "package.json")))
    .map((folder) => join(folder, "node_modules/.bin")),
  ...SYSTEM_FOLDERS,
  ...[".local/bin", "go/bin"].map((folder) => join(homedir(), folder)),
]

const installCommand = (): string => {
  if (process.platform === "darwin") return "brew install nats-server"
  if (existsSync("/etc/debian_version")) return "sudo apt-get install nats-server"
  if (existsSync("/etc/alpine-release")) return "apk add nats-server"
  return "conda install -c conda-forge nats-server"
}

/** The path of nats-server: the one that was set, or else the first in the folders. */
export const findServer = (
  setting?: string,
  folders: ReadonlyArray<string> = usualFolders(),
): Effect.Effect<string, LaunchFailed> =>
  Effect.suspend(() => {
    const found = (setting === undefined ? folders.map((folder) => join(folder, NAME)) : [setting]).find(isProgram)
    if (found !== undefined) return Effect.succeed(resolve(found))
    const where =
      setting === undefined ? "on PATH or in the usual folders" : `at ${setting}, which transport.server names`
    const message = `There is no ${NAME} ${where}. Install it with \`${installCommand()}\`, give its path as transport.server, or name a running one in TUTTI_NATS_URL.`
    return Effect.fail(new LaunchFailed({ message }))
  })
