import type { Port } from "tutti/plugin"
import type { Loop } from "./Loop.ts"

/** What a thread sends after computing leaves when that is over, and so never if it is killed meanwhile. */
export const departing = (port: Port, thread: Loop, isPresent: () => boolean = () => true): Port => {
  const depart = (run: () => void): void => {
    if (!thread.isDead) thread.timeline.at(thread.now, () => isPresent() && run())
  }
  return {
    listen: (receive) => port.listen(receive),
    send: (to, batch) => depart(() => port.send(to, batch)),
    signal: (to, signal, answer) => depart(() => port.signal(to, signal, answer)),
    sharesMemory: (to) => port.sharesMemory(to),
    forget: (node) => port.forget(node),
  }
}
