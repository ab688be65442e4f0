import { deserialize } from "../codec/codec.ts"
import { keep, Payload, type Serialized } from "../codec/Payload.ts"
import { Activity } from "../kernel/Activity.ts"
import { Handle } from "../kernel/Handle.ts"
import type { Node } from "../kernel/Node.ts"
import type { Running } from "./Work.ts"

/**
 * Gives each call an inline task's captures. They are opened once, unless they hold handles: then each call gets handles
 * of its own, so that its waits on them end when it is stopped. Binary data is shared either way.
 */
export const capturesFor = (node: Node, serialized: Serialized): ((running: Running) => unknown) => {
  if (!(serialized instanceof Payload && serialized.attachments.some((it) => it instanceof Handle))) {
    const captures = deserialize(keep(serialized))
    return () => captures
  }
  const opened = new WeakMap<Running, unknown>()
  return (running) => {
    if (!opened.has(running)) {
      const own = serialized.attachments.map((it) => (it instanceof Handle ? node.handleAt(it.addressOn(node)) : it))
      const payload = new Payload(serialized.bytes, serialized.start, serialized.end, own)
      if (running instanceof Activity) running.hold(own)
      opened.set(running, deserialize(payload))
    }
    return opened.get(running)
  }
}
