import type { Cancel } from "../../base/Cancel.ts"
import { ChannelClosed } from "../../base/Errors.ts"
import { ask } from "../../kernel/requests.ts"
import type { Trace } from "../../protocol/channels.ts"
import { PING } from "../../protocol/node.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import type { ChannelHandle } from "./ChannelHandle.ts"
import { RemoteEnd } from "./ends.ts"

export interface Selected<A> {
  /** The channel's position in the list. */
  readonly index: number
  readonly item: A
}

/** How long the others wait for the favoured channel's owner, which may be computing, to say whether it has an item. */
const HEAD_START_MILLIS = 100

/**
 * Takes from the first channel that offers an item, and withdraws from the rest before they can confirm one. Channels
 * take turns at having a head start, or a local one that is never empty would starve every remote one.
 */
export const selectFrom = (
  channels: ReadonlyArray<ChannelHandle>,
  traces: ReadonlyArray<Trace | undefined>,
  answer: Pending<Selected<unknown>>,
): Cancel => {
  const [favoured, ...others] = [...channels.keys()].sort(
    (a, b) => channels[a]!.lastFavoured - channels[b]!.lastFavoured,
  )
  const first = channels[favoured!]!
  first.lastFavoured = 1 + channels[others.at(-1) ?? favoured!]!.lastFavoured
  const cancels: Array<Cancel | void> = []
  let open = channels.length
  let isOver = false
  let areAllAsked = false

  const withdraw = (): void => {
    isOver = true
    for (const cancel of cancels) cancel?.()
  }
  const fail = (error: Error): void => {
    if (isOver) return
    if (error instanceof ChannelClosed && --open > 0) return askOthers()
    withdraw()
    answer.fail(error)
  }
  const takeFrom = (index: number, ifEmpty: "wait" | "tell"): void => {
    const channel = channels[index]!
    const receive = ([item]: Array<unknown>): void => {
      withdraw()
      answer.reply({ index, item })
    }
    cancels.push(
      channel.end.take(
        { most: 1, ifEmpty, trace: traces[index] },
        { open: channel.open, receive, empty: askOthers, fail },
      ),
    )
  }
  const askOthers = (): void => {
    if (areAllAsked) return
    areAllAsked = true
    for (const index of others) if (!isOver) takeFrom(index, "wait")
  }

  const { end } = first
  if (end instanceof RemoteEnd && !first.isUnanswered) {
    takeFrom(favoured!, "tell")
    cancels.push(
      end.node.after(HEAD_START_MILLIS, () => {
        if (areAllAsked) return
        first.isUnanswered = true
        const answered = (): void => {
          first.isUnanswered = false
        }
        ask(end.node, end.owner, PING, undefined, { reply: answered, fail: answered })
        askOthers()
      }),
    )
  } else {
    takeFrom(favoured!, "wait")
    askOthers()
  }
  return withdraw
}
