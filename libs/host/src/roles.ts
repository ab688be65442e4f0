/** `#host/roles`: what the entry module runs in a process or a thread that holds no node of its own. */
import { isMainThread, workerData } from "node:worker_threads"
import type { Dial } from "./Carrier.ts"
import { HOST_FLAG, PROGRAM_ARG, SUPERVISOR_FLAG } from "./process/roleFlags.ts"

/** "warden" is the released name for a host's supervisor. */
export type Role = "host" | "warden" | "relay" | "candidate"

const findRole = (): Role | undefined => {
  if (!isMainThread) return workerData?.tuttiRelay ? "relay" : workerData?.tuttiCandidate ? "candidate" : undefined
  if (process.argv[2] === HOST_FLAG) return "host"
  return process.argv[2] === SUPERVISOR_FLAG ? "warden" : undefined
}

/** The role that this thread was started for, if any. The user's program must not run on such a thread. */
export const role: Role | undefined = findRole()

/** Runs the role's main function, but for a candidate's, which is the runtime's. Each role imports only its own code, and none imports Effect. */
export const play = async (role: Exclude<Role, "candidate">, entry: string, dial: Dial): Promise<void> => {
  const { argv } = process
  if (role !== "relay") {
    const programArgs = argv.filter((arg) => arg.startsWith(PROGRAM_ARG)).map((arg) => arg.slice(PROGRAM_ARG.length))
    process.argv = [...argv.slice(0, 2), ...programArgs]
  }
  if (role === "host") (await import("./process/Host.ts")).runHost(entry, dial)
  else if (role === "warden") await (await import("./process/supervisor.ts")).runHostSupervisor(entry, dial, argv)
  else await (await import("./relay/thread.ts")).runRelay(dial)
}
