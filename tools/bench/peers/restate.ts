import { spawnSync } from "node:child_process"
import { existsSync } from "node:fs"
import { join } from "node:path"
import type { Subject } from "../Suite.ts"
import { nodeProgram } from "../subjects.ts"
import { INSTALLED } from "./subjects.ts"

/** The arguments with which `unshare` runs a command in a new network namespace that has only loopback. */
const ISOLATED = ["--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

/** A Restate server of its own for each figure, with one Node process that is both its client and its service. */
export const restate = (workloads: ReadonlyArray<string>): Subject => ({
  name: "restate",
  workloads,
  async prepare() {
    const folder = join(INSTALLED, "restate")
    if (!existsSync(join(folder, "node_modules")))
      return { missing: "tools/bench/install-peers.sh restate installs it." }
    if (spawnSync("unshare", [...ISOLATED, "true"]).status !== 0)
      return { missing: "It needs a network namespace, which `unshare` and `ip` could not make here." }
    return { argv: ["unshare", ...ISOLATED, ...(await nodeProgram("restate", folder)).argv] }
  },
})
