/** What a channel's owner does for the nodes that hold its handle. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { InvalidValue } from "../../base/Errors.ts"
import { deserialize, deserializeError } from "../../codec/codec.ts"
import { keep, type Serialized } from "../../codec/Payload.ts"
import type { AnyCodec } from "../../codec/schemas.ts"
import type { FutureHandle } from "../../futures/caller/FutureHandle.ts"
import type { Abort, MessageHandler } from "../../kernel/Feature.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { request, serve, serveFrames, tell } from "../../kernel/requests.ts"
import {
  CHANNEL_BIND_FIBER,
  CHANNEL_BIND_FUTURE,
  CHANNEL_CHECK,
  CHANNEL_CLOSE,
  CHANNEL_HISTORY,
  CHANNEL_MAKE,
  CHANNEL_PUSH,
  CHANNEL_PUT,
  CHANNEL_RECALL,
  CHANNEL_RETURN,
  CHANNEL_STATUS,
  CHANNEL_TAKE,
  CHANNEL_TRY_PUT,
  CHANNEL_WATCH,
  type ChannelRequest,
  type ChannelSettings,
} from "../../protocol/channels.ts"
import { FUTURE_POLL } from "../../protocol/futures.ts"
import type { Pending, Request } from "../../rpc/RpcSession.ts"
import type { Maker } from "../../tasks/caller/place.ts"
import { serveMaker } from "../../tasks/worker/routine.ts"
import { checkItem, deserializeTyped } from "../items.ts"
import { ChannelState, type Reservation } from "./ChannelState.ts"
import { end, endingOf, failure } from "./endings.ts"

/** A request that needs only the channel, so that one with no cluster can serve it too. */
export interface ChannelMethod<I, O> extends MessageHandler {
  readonly message: ChannelRequest<I, O>
  run(state: ChannelState, input: I, answer: Pending<O>, node: Node | undefined): Abort | void
}

const method = <I, O>(type: ChannelRequest<I, O>, run: ChannelMethod<I, O>["run"]): ChannelMethod<I, O> => ({
  ...serve(type, (node, [id, input], answer) => run(node.handles.get(ChannelState, id), input, answer, node)),
  message: type,
  run,
})

export const newState = ({ capacity, isRecorded }: ChannelSettings, maxWaiting: number): ChannelState => {
  const state = new ChannelState(capacity, maxWaiting)
  if (isRecorded) state.history = []
  return state
}

export const channelMaker: Maker<ChannelSettings> = {
  message: CHANNEL_MAKE,
  make: (node, _value, settings) => newState(settings, node.limits.waitingSenders),
}

const push = serveFrames(
  CHANNEL_PUSH,
  (node) => (request, id, item) => node.handles.find(ChannelState, id)?.push(request.from, item),
)

const returnLease = serve(CHANNEL_RETURN, (node, [id, unused], answer, from) => {
  node.handles.find(ChannelState, id)?.returnLease(from, unused)
  answer.reply()
})

const put = serve(CHANNEL_PUT, (node, [id, item, wanted, trace], answer, from) => {
  const state = node.handles.get(ChannelState, id)
  let isCancelled = false
  const reply = () => isCancelled || answer.reply(state.lease(from, wanted, () => tell(node, from, CHANNEL_RECALL, id)))
  const cancel = state.put(item, trace, { reply, fail: (error) => answer.fail(error) })
  return () => {
    isCancelled = true
    cancel?.()
  }
})

/**
 * Sends the items, or else fewer from the front, and says how many. Only the session knows the exact size of a frame, and
 * whether shared memory can reach its peer. It throws where the first item cannot go even alone.
 */
const sendFirst = (taking: Request, items: ReadonlyArray<Serialized>): number => {
  try {
    taking.item(items)
    return items.length
  } catch (refusal) {
    if (items.length === 1) throw refusal
    return sendFirst(taking, items.slice(0, items.length >> 1))
  }
}

const take = serveFrames(CHANNEL_TAKE, (node) => (taking, id, { most, ifEmpty, trace }) => {
  const state = node.handles.get(ChannelState, id)
  let reservation: Reservation | undefined
  const serve = (): void => {
    try {
      reservation = state.reserve(sendFirst(taking, state.batch(most, node.limits).map(keep)))
    } catch (error) {
      taking.fail(error as Error)
    }
    node.flusher.peerWaits(taking.session)
  }
  if (!state.isReady && !state.drained) {
    if (ifEmpty === "end") return taking.reply()
    if (ifEmpty === "tell") taking.item([])
  }
  const leave = state.await({ consumes: true, serve, fail: (error) => taking.fail(error) })
  taking.onCredit = () => {
    taking.drop()
    reservation?.confirm(trace)
  }
  taking.onCancel = (lost) => {
    taking.drop()
    leave?.()
    // A taker that died may have used the items, and none may be taken twice.
    if (lost) reservation?.confirm(undefined)
    else reservation?.giveBack()
  }
})

export const tryPut = method(CHANNEL_TRY_PUT, (state, [item, trace], answer) => answer.reply(state.tryPut(item, trace)))

export const watch = method(CHANNEL_WATCH, (state, withItem, answer) =>
  state.await({
    consumes: false,
    serve: () => answer.reply(withItem ? keep(state.first()) : undefined),
    fail: (error) => answer.fail(error),
  }),
)

export const status = method(CHANNEL_STATUS, (state, _input, answer) => {
  if (state.isReleased) throw state.ending
  answer.reply({ isReady: state.isReady, size: state.size, isOpen: !state.ending })
})

export const close = method(CHANNEL_CLOSE, (state, [ending, trace], answer, node) => {
  if (state.isReleased) throw state.ending
  end(state, ending instanceof Error ? ending : deserializeError(ending), trace, node, () => answer.reply())
})

export const bindFiber = method(CHANNEL_BIND_FIBER, (state, _input, answer, node) => {
  if (state.ending) return answer.reply()
  state.onEnd.push(() => answer.reply())
  return (lost) => lost && end(state, failure(lost), undefined, node)
})

/** A future that is released had its task interrupted. One whose task failed with `RefReleased` is still there. */
const endOf = (future: FutureHandle) =>
  Effect.catchTag(future.success, "RefReleased", (error) =>
    Effect.matchEffect(request(future.node, future.owner, FUTURE_POLL, future.id), {
      onFailure: () => Effect.interrupt,
      onSuccess: () => Effect.fail(error),
    }),
  )

export const bindFuture = method(CHANNEL_BIND_FUTURE, (state, serialized, answer) => {
  if (state.ending) return answer.reply()
  const future = deserialize(serialized) as FutureHandle
  const { node } = future
  const bind = Effect.map(request(node, future.owner, FUTURE_POLL, future.id), (isOver) => {
    const waiting = node.fork(endOf(future))
    state.onEnd.push(() => waiting.interruptUnsafe())
    waiting.addObserver((exit) =>
      end(state, endingOf(exit), undefined, node, isOver ? () => answer.reply() : undefined),
    )
    if (!isOver) answer.reply()
  })
  node.fork(bind).addObserver((exit) => Exit.isFailure(exit) && answer.fail(Cause.squash(exit.cause) as Error))
})

export const history = method(CHANNEL_HISTORY, (state, _input, answer) =>
  state.history
    ? answer.reply(state.history.map((happening) => ({ ...happening, item: keep(happening.item) })))
    : answer.fail(new InvalidValue({ message: "This channel keeps no history. Make it with TestChannel.make." })),
)

/** A channel's schema, on the node that made the channel. It checks the items of putters that do not have it. */
export class Checker implements Entry {
  static readonly noun = "channel"
  readonly schema: AnyCodec

  constructor(schema: AnyCodec) {
    this.schema = schema
  }

  release(): void {}
}

const check = serve(CHANNEL_CHECK, (node, [id, item], answer) => {
  const { schema } = node.handles.get(Checker, id)
  checkItem(schema, deserializeTyped(schema, item))
  answer.reply()
})

export const channelHandlers: ReadonlyArray<MessageHandler> = [
  serveMaker(channelMaker),
  put,
  take,
  tryPut,
  watch,
  status,
  close,
  bindFiber,
  bindFuture,
  history,
  check,
  push,
  returnLease,
]
