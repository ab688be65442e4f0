/** What every node answers. */

import { FIRST_VERSION, PROTOCOL_VERSION } from "../protocol/message.ts"
import { HELLO, PING, RELEASE, WAITS_INTERRUPT, WAITS_LIST } from "../protocol/node.ts"
import type { MessageHandler } from "./Feature.ts"
import { serve } from "./requests.ts"
import { Waits } from "./Waits.ts"

export const kernelHandlers: ReadonlyArray<MessageHandler> = [
  serve(HELLO, (node, version, _answer, from) => {
    node.session(from).version = Math.max(FIRST_VERSION, Math.min(PROTOCOL_VERSION, version))
  }),
  serve(PING, (_node, _input, answer) => answer.reply()),
  serve(RELEASE, (node, id, answer) => {
    node.handles.release(id)
    answer.reply()
  }),
  serve(WAITS_LIST, (node, futures, answer) => answer.reply(node.get(Waits).report(futures))),
  serve(WAITS_INTERRUPT, (node, verdict, answer) => {
    node.get(Waits).interrupt(verdict)
    answer.reply()
  }),
]
