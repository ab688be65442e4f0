/** What a future's owner does for others. */

import { store } from "../../codec/Payload.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { serve } from "../../kernel/requests.ts"
import {
  FUTURE_ADOPT,
  FUTURE_COMPLETE,
  FUTURE_FETCH,
  FUTURE_INTERRUPT,
  FUTURE_POLL,
  FUTURE_WAIT,
} from "../../protocol/futures.ts"
import { FutureCell } from "./FutureCell.ts"

const waitForEnd = serve(FUTURE_WAIT, (node, id, answer) => {
  const place = node.handles.get(FutureCell, id).wait(answer)
  return () => place?.leave()
})

const fetchOutcome = serve(FUTURE_FETCH, (node, id, answer, from) => {
  const cell = node.handles.get(FutureCell, id)
  cell.readers ??= new Set()
  cell.readers.add(from)
  answer.reply(cell.outcome)
})

const hasEnded = serve(FUTURE_POLL, (node, id, answer) =>
  answer.reply(node.handles.get(FutureCell, id).outcome !== undefined),
)

const complete = serve(FUTURE_COMPLETE, (node, [id, value], answer) => {
  const cell = node.handles.get(FutureCell, id)
  answer.reply(!cell.stopTask && cell.end(["value", value]))
})

const interrupt = serve(FUTURE_INTERRUPT, (node, id, answer) => {
  const cell = node.handles.get(FutureCell, id)
  cell.stopTask?.()
  cell.end(["interrupted"])
  answer.reply()
})

const adopt = serve(FUTURE_ADOPT, (node, [id, value], answer) => {
  const cell = node.handles.get(FutureCell, id)
  if (cell.outcome?.[0] === "held") cell.outcome = ["value", store(value)]
  answer.reply()
})

export const futureHandlers: ReadonlyArray<MessageHandler> = [
  waitForEnd,
  fetchOutcome,
  hasEnded,
  complete,
  interrupt,
  adopt,
]
