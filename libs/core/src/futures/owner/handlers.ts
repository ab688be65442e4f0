/** What a future's owner does for others. */

import { Payload } from "../../codec/Payload.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { serve } from "../../kernel/requests.ts"
import {
  FUTURE_ADOPT,
  FUTURE_COMPLETE,
  FUTURE_FETCH,
  FUTURE_HOLDS,
  FUTURE_INTERRUPT,
  FUTURE_LOCATION,
  FUTURE_MISSED,
  FUTURE_POLL,
  FUTURE_REACH,
  FUTURE_RELEASE,
  FUTURE_ROUTE,
  FUTURE_WAIT,
} from "../../protocol/futures.ts"
import { Held, isLarge } from "../held/Held.ts"
import { FutureCell } from "./FutureCell.ts"
import { RelayTree } from "./RelayTree.ts"

const waitForEnd = serve(FUTURE_WAIT, (node, id, answer) => {
  const place = node.handles.get(FutureCell, id).wait(answer)
  return () => place?.leave()
})

const reach = serve(FUTURE_REACH, (node, [id, milestone], answer) => {
  const cell = node.handles.get(FutureCell, id)
  cell.want()
  const stop = () => void cell.watchers?.delete(check)
  const check = (): void => {
    if (cell.stopTask && (milestone === "ended" || cell.isQueued)) return
    stop()
    answer.reply(!cell.stopTask && !cell.outcome)
  }
  cell.watchers ??= new Set()
  cell.watchers.add(check)
  check()
  return stop
})

/** A smaller value costs its holder less to send than the reader would lose on the way to a relay. */
const MIN_RELAYED_BYTES = 1024 * 1024

const fetchOutcome = serve(FUTURE_FETCH, (node, id, answer, from) => {
  const cell = node.handles.get(FutureCell, id)
  const reply = (): void => {
    cell.readers ??= new Set()
    cell.readers.add(from)
    const own = cell.holders?.own
    if (!own || from === node.id || node.session(from).version >= FUTURE_ROUTE.since) return answer.reply(cell.outcome)
    try {
      answer.reply(["value", own.give()])
    } catch (error) {
      answer.fail(error as Error)
    }
  }
  // The owner is about to hold it.
  if (isLarge(cell.outcome?.[1])) return node.get(Held).use(() => cell.whenPresent(reply, answer), answer)
  const place = cell.whenPresent(reply, answer)
  return () => place?.leave()
})

const route = serve(FUTURE_ROUTE, (node, { id, process }, answer, from) => {
  const cell = node.handles.get(FutureCell, id)
  const [bytes, isRecomputable] = [cell.holders?.bytes ?? 0, cell.recipe !== undefined]
  if (process === undefined || bytes < MIN_RELAYED_BYTES)
    return answer.reply({ relay: undefined, bytes, isRecomputable })
  cell.relays ??= new RelayTree()
  const relay = cell.relays.relayFor(from, process)
  answer.reply({ relay: relay !== undefined && cell.readers?.has(relay) ? relay : undefined, bytes, isRecomputable })
})

const noteHolder = serve(FUTURE_HOLDS, (node, [id, holds], _answer, from) => {
  const cell = node.handles.find(FutureCell, id)
  // A node that is no reader any more has been told to forget its copy.
  if (cell?.readers?.has(from)) cell.holds(from, holds)
})

const strikeHolder = serve(FUTURE_MISSED, (node, [id, holder, entry], answer) => {
  const cell = node.handles.get(FutureCell, id)
  const isSource = (): boolean =>
    cell.outcome?.[0] === "held" && cell.outcome[1] === holder && cell.outcome[2] === entry
  if (isSource()) cell.holds(holder, false)
  answer.reply(cell.isMissing || !isSource())
})

const locate = serve(FUTURE_LOCATION, (node, id, answer) => {
  const { outcome, holders, readers = [] } = node.handles.get(FutureCell, id)
  const nodes = holders?.nodes ?? new Set(outcome?.[0] === "value" ? [node.id, ...readers] : [])
  answer.reply([...nodes].sort((a, b) => a - b))
})

const free = serve(FUTURE_RELEASE, (node, id, answer) => {
  node.handles.find(FutureCell, id)?.free()
  answer.reply()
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
  if (!cell.outcome) cell.stopTask?.()
  cell.end(["interrupted"])
  answer.reply()
})

const adopt = serve(FUTURE_ADOPT, (node, [id, value], answer) => {
  const cell = node.handles.get(FutureCell, id)
  if (value instanceof Payload) cell.adopt(value)
  answer.reply()
})

export const futureHandlers: ReadonlyArray<MessageHandler> = [
  waitForEnd,
  reach,
  fetchOutcome,
  hasEnded,
  complete,
  interrupt,
  adopt,
  route,
  noteHolder,
  strikeHolder,
  locate,
  free,
]
