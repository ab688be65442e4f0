/** Programs from Debian that the system tests need. Those that are missing are installed, which takes root. */
import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, rmSync } from "node:fs"
import { delimiter, join } from "node:path"

const onPath = (name: string) =>
  process.env
    .PATH!.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync)

const apt = (args: Array<string>, cwd?: string) =>
  execFileSync("apt-get", ["-qq", "-o", "DPkg::Lock::Timeout=120", ...args], {
    cwd,
    env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
    stdio: "pipe",
  })

export const INSTALL_TIMEOUT_MILLIS = 400_000

export const chromiumPath = (): string => {
  if (!onPath("chromium")) {
    apt(["update"])
    apt(["install", "-y", "--no-install-recommends", "chromium", "fonts-dejavu-core"])
  }
  return onPath("chromium")!
}

/** The package is only unpacked, since installing it would start a server. */
export const promtoolPath = (): string => {
  const folder = join(import.meta.dirname, "../../../.cache/prometheus")
  const path = onPath("promtool") ?? join(folder, "usr/bin/promtool")
  if (existsSync(path)) return path
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  apt(["update"])
  apt(["download", "prometheus"], folder)
  execFileSync("dpkg", ["-x", readdirSync(folder)[0]!, "."], { cwd: folder })
  return path
}
