/** The entry module's part in a host, a host's warden or a relay thread. None of them loads the core. */
import type { Dial } from "tutti/host/carrier"
import { play, role } from "tutti/host/roles"

const dial: Dial = async (options) => {
  const carrier = options.route.url.startsWith("unix:")
    ? await import("tutti/transport-local/carrier")
    : await import("tutti/transport-nats/carrier")
  return carrier.dial(options)
}

/** Whether this thread was started for one of those. The user's program must not run on it. */
export const isHosting: boolean = role !== undefined

const playing = Symbol.for("tutti/hosting")

/** Plays this thread's role, if it has one. Only the first copy of Tutti that asks does so. */
export const startHosting = (entry: string): void => {
  if (role === undefined || playing in globalThis) return
  Object.assign(globalThis, { [playing]: true })
  void play(role, entry, dial)
}
