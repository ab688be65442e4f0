import { execFileSync, spawnSync } from "node:child_process"
import { existsSync } from "node:fs"
import { join } from "node:path"

const PREFIX = join(import.meta.dirname, "../../.cache/kubernetes")
const PACKAGES = ["etcd", "kubernetes-server=1.34", "kubernetes-client=1.34"]
const PROGRAMS = ["etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl"]

/** The folder of Kubernetes's programs, which are conda-forge's. It installs them, and Debian's `ip`, if need be. */
export const ensureKubernetes = (): string => {
  const folder = join(PREFIX, "bin")
  if (!PROGRAMS.every((name) => existsSync(join(folder, name)))) {
    const create = ["create", "--yes", "--prefix", PREFIX, "--override-channels", "--channel", "conda-forge"]
    execFileSync("micromamba", [...create, ...PACKAGES], { stdio: "pipe" })
  }
  if (spawnSync("ip", ["-V"]).status !== 0)
    for (const args of [["update"], ["install", "-y", "--no-install-recommends", "iproute2"]])
      execFileSync("apt-get", ["-qq", "-o", "DPkg::Lock::Timeout=120", ...args], {
        env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
        stdio: "pipe",
      })
  return folder
}

/** Put before a command, this ends it when its parent ends, even by SIGKILL. */
export const TIED = ["setpriv", "--pdeathsig", "KILL"] as const
