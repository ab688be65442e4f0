/** What a channel's owner does for the nodes that hold its handle. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { AnyCodec } from "../code/schemas.ts"
import { InvalidValue } from "../Errors.ts"
import { hasEnded } from "../futures/Cell.ts"
import type { FutureHandle } from "../futures/FutureHandle.ts"
import type { Entry } from "../handles/HandleTable.ts"
import { maker } from "../handles/place.ts"
import type { Node } from "../node/Node.ts"
import { type Abort, type Procedure, procedure, request, type Service, tell } from "../node/procedure.ts"
import { unseal, unsealError } from "../wire/codec.ts"
import type { Operation, Pending, Request } from "../wire/Link.ts"
import { keep, type Sealed } from "../wire/Parcel.ts"
import { ChannelState, type Happening, type Reservation, type Trace } from "./ChannelState.ts"
import { end, endingOf, failure } from "./endings.ts"
import { checkItem, unsealTyped } from "./items.ts"
import { leaseServices, recallLease } from "./Leases.ts"

/** A request that needs only the channel, so that one with no cluster can serve it too. */
export interface Method<I, O> extends Procedure<readonly [id: number, input: I], O> {
  run(state: ChannelState, input: I, answer: Pending<O>, node: Node | undefined): Abort | void
}

const method = <I = void, O = void>(name: string, run: Method<I, O>["run"]): Method<I, O> => ({
  run,
  ...procedure<readonly [number, I], O>(name, (node, [id, input], answer) =>
    run(node.handles.get(ChannelState, id), input, answer, node),
  ),
})

export interface ChannelSettings {
  readonly capacity: number
  readonly isRecorded: boolean
}

export const newState = ({ capacity, isRecorded }: ChannelSettings, maxWaiting: number): ChannelState => {
  const state = new ChannelState(capacity, maxWaiting)
  if (isRecorded) state.history = []
  return state
}

export const makeChannel = maker<ChannelSettings>("channel.make", (node, _value, settings) =>
  newState(settings, node.limits.waitingSenders),
)

/** Answers, once the item is accepted, with how much room the putter may fill without asking again. */
export const put = procedure<readonly [id: number, item: Sealed, wanted: number, trace?: Trace], number>(
  "channel.put",
  (node, [id, item, wanted, trace], answer, from) => {
    const state = node.handles.get(ChannelState, id)
    let isCancelled = false
    const reply = () => isCancelled || answer.reply(state.lease(from, wanted, () => tell(node, from, recallLease, id)))
    const cancel = state.put(item, trace ?? undefined, { reply, fail: (error) => answer.fail(error) })
    return () => {
      isCancelled = true
      cancel?.()
    }
  },
)

export interface TakeInput {
  readonly most: number
  /** What to do if no item is ready: wait, say so with an empty offer and wait, or end with no items. */
  readonly ifEmpty: "wait" | "tell" | "end"
  readonly trace?: Trace | undefined
}

/**
 * Sends the items, or else fewer from the front, and says how many. Only the link knows the exact size of a frame, and
 * whether shared memory can reach its peer. It throws where the first item cannot go even alone.
 */
const sendFirst = (taking: Request, items: ReadonlyArray<Sealed>): number => {
  try {
    taking.item(items)
    return items.length
  } catch (refusal) {
    if (items.length === 1) throw refusal
    return sendFirst(taking, items.slice(0, items.length >> 1))
  }
}

/** Offers items as one ITEM. The taker confirms with a credit, or cancels, and that ends the request. */
export const TAKE: Service & Operation = {
  name: "channel.take",
  constants: [],
  handler: (node) => (taking, id, input) => {
    const state = node.handles.get(ChannelState, id as number)
    const { most, ifEmpty, trace } = input as TakeInput
    let reservation: Reservation | undefined
    const serve = (): void => {
      try {
        reservation = state.reserve(sendFirst(taking, state.batch(most, node.limits).map(keep)))
      } catch (error) {
        taking.fail(error as Error)
      }
      taking.link.hurry()
    }
    if (!state.isReady && !state.drained) {
      if (ifEmpty === "end") return taking.reply()
      if (ifEmpty === "tell") taking.item([])
    }
    const leave = state.await({ consumes: true, serve, fail: (error) => taking.fail(error) })
    taking.onCredit = () => {
      taking.drop()
      reservation?.confirm(trace ?? undefined)
    }
    taking.onCancel = (lost) => {
      taking.drop()
      leave?.()
      // A taker that died may have used the items, and none may be taken twice.
      if (lost) reservation?.confirm(undefined)
      else reservation?.giveBack()
    }
  },
}

export const tryPut = method<readonly [Sealed, Trace?], boolean>("channel.try-put", (state, [item, trace], answer) =>
  answer.reply(state.tryPut(item, trace ?? undefined)),
)

/** Answers when an item is ready, with that item if the input is true. */
export const watch = method<boolean, Sealed>("channel.watch", (state, withItem, answer) =>
  state.await({
    consumes: false,
    serve: () => answer.reply(withItem ? keep(state.first()) : undefined),
    fail: (error) => answer.fail(error),
  }),
)

export interface Status {
  readonly size: number
  readonly isReady: boolean
  readonly isOpen: boolean
}

export const status = method<void, Status>("channel.status", (state, _input, answer) => {
  if (state.isReleased) throw state.ending
  answer.reply({ isReady: state.isReady, size: state.size, isOpen: !state.ending })
})

export const close = method<readonly [ending: Sealed | Error, trace?: Trace]>(
  "channel.close",
  (state, [ending, trace], answer, node) => {
    if (state.isReleased) throw state.ending
    end(state, ending instanceof Error ? ending : unsealError(ending), trace ?? undefined, node, () => answer.reply())
  },
)

/** Stays open while a fiber on the caller's node is bound, so that the loss of that node fails the channel. */
export const bindFiber = method("channel.bind-fiber", (state, _input, answer, node) => {
  if (state.ending) return answer.reply()
  state.onEnd.push(() => answer.reply())
  return (lost) => lost && end(state, failure(lost), undefined, node)
})

/** A future that is released had its task interrupted. One whose task failed with `RefReleased` is still there. */
const endOf = (future: FutureHandle) =>
  Effect.catchTag(future.success, "RefReleased", (error) =>
    Effect.matchEffect(request(future.node, future.owner, hasEnded, future.id), {
      onFailure: () => Effect.interrupt,
      onSuccess: () => Effect.fail(error),
    }),
  )

/** The owner waits for the future itself, so the tie outlasts whoever made it. */
export const bindFuture = method<Sealed>("channel.bind-future", (state, sealed, answer) => {
  if (state.ending) return answer.reply()
  const future = unseal(sealed) as FutureHandle
  const { node } = future
  const bind = Effect.map(request(node, future.owner, hasEnded, future.id), (isOver) => {
    const waiting = node.fork(endOf(future))
    state.onEnd.push(() => waiting.interruptUnsafe())
    waiting.addObserver((exit) =>
      end(state, endingOf(exit), undefined, node, isOver ? () => answer.reply() : undefined),
    )
    if (!isOver) answer.reply()
  })
  node.fork(bind).addObserver((exit) => Exit.isFailure(exit) && answer.fail(Cause.squash(exit.cause) as Error))
})

export const history = method<void, Array<Happening>>("channel.history", (state, _input, answer) =>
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

export const check = procedure<readonly [id: number, item: Sealed]>("channel.check", (node, [id, item], answer) => {
  const { schema } = node.handles.get(Checker, id)
  checkItem(schema, unsealTyped(schema, item))
  answer.reply()
})

export const channelServices: ReadonlyArray<Service> = [
  makeChannel,
  put,
  TAKE,
  tryPut,
  watch,
  status,
  close,
  bindFiber,
  bindFuture,
  history,
  check,
  ...leaseServices,
]
