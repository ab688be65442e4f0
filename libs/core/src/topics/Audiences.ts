/** The publisher's side of topics: it sends each item straight to every subscriber on a borrowed list. */

import * as Effect from "effect/Effect"
import type { Cancel } from "../base/Cancel.ts"
import { LimitExceeded } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import type { AnyFiber } from "../base/step.ts"
import { Waitlist } from "../base/Waitlist.ts"
import { type Serialized, store } from "../codec/Payload.ts"
import type { Component } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve, waitFor } from "../kernel/requests.ts"
import { LIST_LEASE_MILLIS, type Subscriber, TOPIC_BORROW, TOPIC_RECALL } from "../protocol/topics.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { feedTo, type SubscriberFeed } from "./feeds.ts"

interface Publication {
  readonly item: Serialized
  readonly answer: Pending<void>
  readonly publisher: AnyFiber
  /** When it was published. A list that was good at that time, or later, will do for it. */
  readonly at: number
  cancel?: Cancel
}

const oneOfEachGroup = (subscribers: ReadonlyArray<Subscriber>): Array<Subscriber> =>
  subscribers.filter(
    ({ group, owner }) => group === undefined || !subscribers.some((it) => it.group === group && it.owner > owner),
  )

/** One topic's subscribers, as one node knows them. */
class Audience {
  feeds = new Map<string, SubscriberFeed>()
  /** Publications that wait for a fresh list. */
  readonly waiting = new Waitlist<Publication>()
  /** Whether a list has been asked for, or those who waited for it are being served. */
  isRenewing = false
  stopTimer: Cancel = () => {}

  /** Keeps the feeds that it has, since they hold the order of items. */
  update(node: Node, subscribers: ReadonlyArray<Subscriber>): void {
    const feedOf = (subscriber: Subscriber): [string, SubscriberFeed] => {
      const key = `${subscriber.owner}/${subscriber.id}`
      return [key, this.feeds.get(key) ?? feedTo(node, subscriber)]
    }
    this.feeds = new Map(oneOfEachGroup(subscribers).map(feedOf))
  }

  send(item: Serialized, answer: Pending<void>, publisher: AnyFiber): Cancel {
    let left = this.feeds.size + 1
    let refusal: Error | undefined
    const reply = (): void => {
      if (--left > 0) return
      if (refusal) answer.fail(refusal)
      else answer.reply()
    }
    const fail = (error: Error): void => {
      refusal ??= error
      reply()
    }
    const cancels = Array.from(this.feeds.values(), (feed) => feed.send(item, { reply, fail }, publisher))
    reply()
    return () => cancels.forEach((cancel) => cancel?.())
  }
}

/** The lists that a node has borrowed, each with the time until which it may be used. */
class Borrowed {
  readonly until = new Map<string, number>()
}

export const recallList = serve(TOPIC_RECALL, (node, topic, answer) => {
  node.get(Borrowed).until.delete(topic)
  answer.reply()
})

export class Audiences implements Component {
  readonly #node: Node
  readonly #topics = new Map<string, Audience>()
  readonly #until: Map<string, number>

  constructor(node: Node) {
    this.#node = node
    this.#until = node.get(Borrowed).until
  }

  publish(topic: string, serialized: Serialized, answer: Pending<void>, publisher: AnyFiber): Cancel {
    const item = store(serialized)
    const audience = this.#topics.get(topic) ?? new Audience()
    const at = this.#node.now()
    if (!audience.isRenewing && at < (this.#until.get(topic) ?? -Infinity))
      return audience.send(item, answer, publisher)
    const { waitingSenders } = this.#node.limits
    if (audience.waiting.size >= waitingSenders) {
      const message = `${waitingSenders} publishers are waiting at the topic "${topic}" already. Bound their number, or raise limits.waitingSenders.`
      throw new LimitExceeded({ limit: "waitingSenders", message })
    }
    const publication: Publication = { item, answer, publisher, at }
    const place = audience.waiting.push(publication)
    this.#topics.set(topic, audience)
    if (!audience.isRenewing) this.#renew(topic, audience)
    return () => {
      place.leave()
      publication.cancel?.()
    }
  }

  handOver(): Effect.Effect<void> {
    const feeds = [...this.#topics.values()].flatMap(({ feeds }) => [...feeds.values()])
    return Effect.forEach(feeds, (feed) => waitFor<void, never>(({ reply }) => feed.whenIdle(reply)), { discard: true })
  }

  #renew(topic: string, audience: Audience): void {
    const until = this.#node.now() + LIST_LEASE_MILLIS
    const { waiting } = audience
    audience.isRenewing = true
    audience.stopTimer()
    const reply = (subscribers: Array<Subscriber>): void => {
      audience.update(this.#node, subscribers)
      this.#until.set(topic, until)
      // A publisher that is answered here may publish again at once, or subscribe and so have the list recalled.
      while (waiting.size > 0 && waiting.first()!.at < (this.#until.get(topic) ?? -Infinity)) {
        const publication = waiting.shift()!
        publication.cancel = audience.send(publication.item, publication.answer, publication.publisher)
      }
      ended()
    }
    const fail = (error: Error): void => {
      for (const { answer } of waiting.drain()) answer.fail(error)
      ended()
    }
    const ended = (): void => {
      if (waiting.size > 0) return this.#renew(topic, audience)
      audience.isRenewing = false
      this.#forgetLater(topic, audience)
    }
    ask(this.#node, CONTROLLER, TOPIC_BORROW, topic, { reply, fail })
  }

  #forgetLater(topic: string, audience: Audience): void {
    audience.stopTimer = this.#node.after(LIST_LEASE_MILLIS, () => {
      if ([...audience.feeds.values()].some(({ isIdle }) => !isIdle)) return this.#forgetLater(topic, audience)
      this.#topics.delete(topic)
      this.#until.delete(topic)
    })
  }
}
