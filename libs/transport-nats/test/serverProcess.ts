import { spawnSync } from "node:child_process"
import { dirname } from "node:path"

/** The private server among a process's children. */
export const serverProcess = (parent = process.pid) => {
  const { stdout } = spawnSync("ps", ["-A", "-ww", "-o", "ppid=,pid=,args="], { encoding: "utf8" })
  const found = new RegExp(`^ *${parent} +(\\d+) .*nats-server -c (\\S+).*`, "m").exec(stdout)
  if (!found) throw new Error(`Process ${parent} has no private server.`)
  return { args: found[0], pid: Number(found[1]), directory: dirname(found[2]) }
}
