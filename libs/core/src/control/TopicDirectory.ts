/**
 * The controller's lists of subscribers. Items never pass through here: a publisher borrows a topic's list for a short
 * time. A new subscriber waits until each borrower has given the old list up, or its time has run out, so a node that
 * is computing holds nobody for long.
 */

import type { Cancel } from "../base/Cancel.ts"
import type { WorkerId } from "../base/ids.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve } from "../kernel/requests.ts"
import { LIST_LEASE_MILLIS, type Subscriber, TOPIC_BORROW, TOPIC_ENLIST, TOPIC_RECALL } from "../protocol/topics.ts"

/** Clocks of different machines run at slightly different rates. */
const DRIFT_MILLIS = 50

interface ListLease {
  readonly borrower: WorkerId
  isRecalled: boolean
  readonly onEnd: Array<() => void>
  readonly stopTimer: Cancel
}

interface Listing {
  readonly subscribers: Set<Subscriber>
  readonly leases: Set<ListLease>
}

class TopicDirectory {
  readonly #node: Node
  readonly #topics = new Map<string, Listing>()

  constructor(node: Node) {
    this.#node = node
  }

  lend(topic: string, borrower: WorkerId): Array<Subscriber> {
    const { subscribers, leases } = this.#listing(topic)
    const stopTimer = this.#node.after(LIST_LEASE_MILLIS + DRIFT_MILLIS, () => this.#end(topic, lease))
    const lease: ListLease = { borrower, isRecalled: false, onEnd: [], stopTimer }
    leases.add(lease)
    return [...subscribers]
  }

  /** Calls back once no publisher can be using a list without this subscriber. */
  enlist(topic: string, subscriber: Subscriber, listed: () => void): Cancel {
    const { subscribers, leases } = this.#listing(topic)
    subscribers.add(subscriber)
    const outstanding = [...leases]
    let left = outstanding.length
    if (left === 0) listed()
    for (const lease of outstanding) lease.onEnd.push(() => --left === 0 && listed())
    for (const lease of outstanding) {
      if (lease.isRecalled) continue
      lease.isRecalled = true
      const end = () => this.#end(topic, lease)
      ask(this.#node, lease.borrower, TOPIC_RECALL, topic, { reply: end, fail: end })
    }
    return () => {
      subscribers.delete(subscriber)
      this.#tidy(topic)
    }
  }

  stats(): object {
    return { topics: this.#topics.size }
  }

  #listing(topic: string): Listing {
    if (!this.#topics.has(topic)) this.#topics.set(topic, { subscribers: new Set(), leases: new Set() })
    return this.#topics.get(topic)!
  }

  #end(topic: string, lease: ListLease): void {
    if (!this.#topics.get(topic)?.leases.delete(lease)) return
    lease.stopTimer()
    this.#tidy(topic)
    for (const ended of lease.onEnd) ended()
  }

  #tidy(topic: string): void {
    const listing = this.#topics.get(topic)
    if (listing?.subscribers.size === 0 && listing.leases.size === 0) this.#topics.delete(topic)
  }
}

const borrow = serve(TOPIC_BORROW, (node, topic, answer, from) =>
  answer.reply(node.get(TopicDirectory).lend(topic, from)),
)

const enlist = serve(TOPIC_ENLIST, (node, [topic, subscriber], answer) =>
  node.get(TopicDirectory).enlist(topic, subscriber, () => answer.item?.(null)),
)

export const topicDirectoryHandlers: ReadonlyArray<MessageHandler> = [borrow, enlist]
