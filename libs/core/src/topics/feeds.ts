/** One publishing node's way to one subscriber. */

import type { Cancel } from "../base/Cancel.ts"
import { Deque } from "../base/Deque.ts"
import { LimitExceeded, Unserializable } from "../base/Errors.ts"
import type { AnyFiber } from "../base/step.ts"
import { type End, LocalEnd, RemoteEnd } from "../channels/caller/ends.ts"
import { ChannelState } from "../channels/owner/ChannelState.ts"
import { type Serialized, sizeOf } from "../codec/Payload.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import { type Subscriber, TOPIC_OFFER } from "../protocol/topics.ts"
import type { Pending } from "../rpc/RpcSession.ts"

export interface SubscriberFeed {
  /** Whether it holds nothing that a later feed to the same subscriber could overtake. */
  readonly isIdle: boolean
  whenIdle(done: () => void): void
  /** Answers when the publisher may go on. A subscriber that has gone is no failure. */
  send(item: Serialized, answer: Pending<void>, publisher: AnyFiber): Cancel | void
}

/** The errors that are the publisher's to hear of. Any other means that the subscriber has gone. */
const isOwnFault = (error: unknown): boolean => error instanceof LimitExceeded || error instanceof Unserializable

/** A plain put into the subscriber's channel. */
class WaitingFeed implements SubscriberFeed {
  readonly isIdle = true
  #end: End | undefined

  constructor(node: Node, { owner, id }: Subscriber) {
    const state = owner === node.id ? node.handles.find(ChannelState, id) : undefined
    this.#end = owner === node.id ? state && new LocalEnd(state, node) : new RemoteEnd(node, owner, id)
  }

  whenIdle(done: () => void): void {
    done()
  }

  send(item: Serialized, answer: Pending<void>, publisher: AnyFiber): Cancel | void {
    const fail = (error: Error): void => {
      if (isOwnFault(error)) return answer.fail(error)
      this.#end = undefined
      answer.reply()
    }
    try {
      if (!this.#end || this.#end.offer(item, undefined, publisher)) return answer.reply()
      return this.#end.put(item, undefined, { reply: () => answer.reply(), fail }, publisher)
    } catch (error) {
      fail(error as Error)
    }
  }
}

/** What may be on its way to a subscriber that does not answer. Past it, items wait here, and are dropped here. */
const MAX_UNANSWERED_ITEMS = 1024
const MAX_UNANSWERED_BYTES = 8 * 1024 * 1024

/** Never holds the publisher, even where the subscriber's node is computing or frozen. */
class DroppingFeed implements SubscriberFeed {
  readonly #node: Node
  readonly #subscriber: Subscriber
  readonly #held = new Deque<Serialized>()
  readonly #onIdle: Array<() => void> = []
  #skipped = 0
  #offers = 0
  #bytes = 0
  #isGone = false

  constructor(node: Node, subscriber: Subscriber) {
    this.#node = node
    this.#subscriber = subscriber
  }

  get isIdle(): boolean {
    return this.#offers === 0 && this.#held.size === 0
  }

  send(item: Serialized, answer: Pending<void>): void {
    if (this.#isGone) return answer.reply()
    if (this.#hasRoom) {
      const refusal = this.#offer([item])
      return refusal ? answer.fail(refusal) : answer.reply()
    }
    const { capacity, overflow } = this.#subscriber
    const isFull = this.#held.size >= capacity
    if (isFull) this.#skipped++
    if (!isFull || overflow === "drop-oldest") this.#held.push(item)
    if (this.#held.size > capacity) this.#held.shift()
    answer.reply()
  }

  whenIdle(done: () => void): void {
    if (this.isIdle) done()
    else this.#onIdle.push(done)
  }

  get #hasRoom(): boolean {
    return this.#offers < MAX_UNANSWERED_ITEMS && this.#bytes < MAX_UNANSWERED_BYTES
  }

  /** Returns the error where the items cannot go to that node. */
  #offer(items: ReadonlyArray<Serialized>): Error | undefined {
    const { owner, id, overflow } = this.#subscriber
    const bytes = items.reduce<number>((sum, item) => sum + sizeOf(item), 0)
    const skipped = this.#skipped
    let refusal: Error | undefined
    this.#skipped = 0
    this.#offers++
    this.#bytes += bytes
    const answered = (): void => {
      this.#offers--
      this.#bytes -= bytes
      if (this.#isGone) this.#held.clear()
      else if (!refusal) this.#offerHeld()
      if (this.isIdle) for (const done of this.#onIdle.splice(0)) done()
    }
    const fail = (error: Error): void => {
      if (isOwnFault(error)) refusal = error
      else this.#isGone = true
      this.#skipped += skipped
      answered()
    }
    const input = { id, items, skipped, keepsNewest: overflow === "drop-oldest" }
    ask(this.#node, owner, TOPIC_OFFER, input, { reply: answered, fail })
    return refusal
  }

  /** Each item goes alone, as it would have at first: together they might pass a limit, and all be refused. */
  #offerHeld(): void {
    while (this.#hasRoom && this.#held.size > 0) if (this.#offer([this.#held.shift()])) this.#skipped++
    if (this.#hasRoom && this.#skipped > 0 && !this.#isGone) this.#offer([])
  }
}

export const feedTo = (node: Node, subscriber: Subscriber): SubscriberFeed =>
  subscriber.overflow === "wait" ? new WaitingFeed(node, subscriber) : new DroppingFeed(node, subscriber)
