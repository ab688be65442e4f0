import type { Draft, Port } from "tutti/plugin"
import type { Loop } from "./Loop.ts"

/** What a thread sends after computing leaves when that is over, and so never if it is killed meanwhile. */
export const departing = (port: Port, thread: Loop, isPresent: () => boolean = () => true): Port => {
  const depart = (run: () => void): void => {
    if (!thread.isDead) thread.timeline.at(thread.now, () => isPresent() && run())
  }
  /** The answer of `append` comes too late to be passed on, so a draft that is full holds up its batch. */
  const departingDraft = (draft: Draft): Draft => ({
    append: (bytes, start, end) => {
      const copy = new Uint8Array(bytes.subarray(start, end))
      depart(() => draft.append(copy, 0, copy.length))
      return true
    },
    discard: () => depart(() => draft.discard()),
  })
  return {
    listen: (receive) => port.listen(receive),
    send: (to, batch) => depart(() => port.send(to, batch)),
    signal: (to, signal, answer) => depart(() => port.signal(to, signal, answer)),
    draftFor: (to) => departingDraft(port.draftFor!(to)!),
    sharesMemory: (to) => port.sharesMemory(to),
    forget: (node) => port.forget(node),
  }
}
