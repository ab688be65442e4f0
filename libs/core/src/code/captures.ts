import { Execution } from "../execution/Execution.ts"
import { Handle } from "../handles/Handle.ts"
import type { Node } from "../node/Node.ts"
import { unseal } from "../wire/codec.ts"
import { keep, Parcel, type Sealed } from "../wire/Parcel.ts"
import type { Running } from "./Work.ts"

/**
 * Gives each call an inline task's captures. They are opened once, unless they hold handles: then each call gets handles
 * of its own, so that its waits on them end when it is stopped. Binary data is shared either way.
 */
export const capturesFor = (node: Node, sealed: Sealed): ((running: Running) => unknown) => {
  if (!(sealed instanceof Parcel && sealed.attachments.some((it) => it instanceof Handle))) {
    const captures = unseal(keep(sealed))
    return () => captures
  }
  const opened = new WeakMap<Running, unknown>()
  return (running) => {
    if (!opened.has(running)) {
      const own = sealed.attachments.map((it) => (it instanceof Handle ? node.handleAt(it.addressOn(node)) : it))
      const parcel = new Parcel(sealed.bytes, sealed.start, sealed.end, own)
      opened.set(running, running instanceof Execution ? running.unseal(parcel) : unseal(parcel))
    }
    return opened.get(running)
  }
}
