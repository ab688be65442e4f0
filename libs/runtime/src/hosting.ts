/**
 * Starts a host, a host's supervisor, a relay thread or a candidate thread, when the entry module runs in one. Only the
 * last loads the core.
 */
import type { Dial } from "#host/carrier"
import { play, role } from "#host/roles"
import { importWithRequire } from "./importWithRequire.ts"

export const dial: Dial = async (options) => {
  const carrier = await (options.route.url.startsWith("unix:")
    ? import("#transport-local/carrier")
    : importWithRequire(() => import("#transport-nats/carrier")))
  return carrier.dial(options)
}

/** Whether this thread is a host's, a supervisor's, a relay's or a candidate's. The user's program must not run on it. */
export const isHosting: boolean = role !== undefined

const playing = Symbol.for("tutti/hosting")

/** Runs this thread's role, if it has one. If several copies of Tutti are loaded, only the first does so. */
export const startHosting = (entry: string): void => {
  if (role === undefined || playing in globalThis) return
  Object.assign(globalThis, { [playing]: true })
  if (role !== "candidate") void play(role, entry, dial)
  else void import("./replicas/candidate.ts").then(({ runCandidate }) => runCandidate(entry, dial))
}
