/**
 * Starts a host, a host's supervisor, a relay thread or a candidate thread, when the entry module runs in one. Only the
 * last loads the core.
 */
import { createRequire } from "node:module"
import type { Dial } from "#host/carrier"
import { play, role } from "#host/roles"

/** The `nats` client is CommonJS, and in a bundle that is an ES module it has no `require` but a global one. */
const importNats = async (entry: string) => {
  const isLent = !("require" in globalThis)
  if (isLent) Object.assign(globalThis, { require: createRequire(entry) })
  try {
    return await import("#transport-nats/carrier")
  } finally {
    if (isLent) Reflect.deleteProperty(globalThis, "require")
  }
}

export const dialFrom =
  (entry: string): Dial =>
  async (options) => {
    const isLocal = options.route.url.startsWith("unix:")
    const carrier = await (isLocal ? import("#transport-local/carrier") : importNats(entry))
    return carrier.dial(options)
  }

/** Whether this thread is a host's, a supervisor's, a relay's or a candidate's. The user's program must not run on it. */
export const isHosting: boolean = role !== undefined

const playing = Symbol.for("tutti/hosting")

/** Runs this thread's role, if it has one. If several copies of Tutti are loaded, only the first does so. */
export const startHosting = (entry: string): void => {
  if (role === undefined || playing in globalThis) return
  Object.assign(globalThis, { [playing]: true })
  if (role !== "candidate") void play(role, entry, dialFrom(entry))
  else void import("./replicas/candidate.ts").then(({ runCandidate }) => runCandidate(entry, dialFrom(entry)))
}
