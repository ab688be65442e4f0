/**
 * The controller's lists of subscribers. Items never pass through here: a publisher borrows a topic's list for a short
 * time. A new subscriber waits until each borrower has given the old list up, or its time has run out, so a node that
 * is computing holds nobody for long.
 */
import type { Node } from "../node/Node.ts"
import type { Cancel } from "../node/Platform.ts"
import { ask, procedure, type Service } from "../node/procedure.ts"
import type { WorkerId } from "../wire/Port.ts"

/** What happens to an item when a subscription is full. */
export type Overflow = "wait" | "drop-newest" | "drop-oldest"

export interface Subscriber {
  readonly owner: WorkerId
  /** The subscription's channel, in its owner's table. */
  readonly id: number
  readonly capacity: number
  readonly overflow: Overflow
}

/** How long a publisher may use a list, from when it asked. It is also the most that a busy one delays a subscriber. */
export const LOAN_MILLIS = 2000

/** Clocks of different machines run at slightly different rates. */
const DRIFT_MILLIS = 50

interface Loan {
  readonly borrower: WorkerId
  isRecalled: boolean
  readonly onEnd: Array<() => void>
  readonly stopTimer: Cancel
}

interface Listing {
  readonly subscribers: Set<Subscriber>
  readonly loans: Set<Loan>
}

class Directory {
  readonly #node: Node
  readonly #topics = new Map<string, Listing>()

  constructor(node: Node) {
    this.#node = node
  }

  lend(topic: string, borrower: WorkerId): Array<Subscriber> {
    const { subscribers, loans } = this.#listing(topic)
    const stopTimer = this.#node.after(LOAN_MILLIS + DRIFT_MILLIS, () => this.#end(topic, loan))
    const loan: Loan = { borrower, isRecalled: false, onEnd: [], stopTimer }
    loans.add(loan)
    return [...subscribers]
  }

  /** Calls back once no publisher can be using a list without this subscriber. */
  enlist(topic: string, subscriber: Subscriber, listed: () => void): Cancel {
    const { subscribers, loans } = this.#listing(topic)
    subscribers.add(subscriber)
    const outstanding = [...loans]
    let left = outstanding.length
    if (left === 0) listed()
    for (const loan of outstanding) loan.onEnd.push(() => --left === 0 && listed())
    for (const loan of outstanding) {
      if (loan.isRecalled) continue
      loan.isRecalled = true
      const end = () => this.#end(topic, loan)
      ask(this.#node, loan.borrower, recall, topic, { reply: end, fail: end })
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
    if (!this.#topics.has(topic)) this.#topics.set(topic, { subscribers: new Set(), loans: new Set() })
    return this.#topics.get(topic)!
  }

  #end(topic: string, loan: Loan): void {
    if (!this.#topics.get(topic)?.loans.delete(loan)) return
    loan.stopTimer()
    this.#tidy(topic)
    for (const ended of loan.onEnd) ended()
  }

  #tidy(topic: string): void {
    const listing = this.#topics.get(topic)
    if (listing?.subscribers.size === 0 && listing.loans.size === 0) this.#topics.delete(topic)
  }
}

/** The lists that a node has borrowed, each with the time until which it may be used. */
export class Borrowed {
  readonly until = new Map<string, number>()
}

const recall = procedure<string>("topic.recall", (node, topic, answer) => {
  node.part(Borrowed).until.delete(topic)
  answer.reply()
})

export const borrow = procedure<string, Array<Subscriber>>("topic.borrow", (node, topic, answer, from) =>
  answer.reply(node.part(Directory).lend(topic, from)),
)

/** Never ends: the subscriber is listed for as long as the request is open. Its one item says that all publishers know. */
export const enlist = procedure<readonly [topic: string, subscriber: Subscriber]>(
  "topic.enlist",
  (node, [topic, subscriber], answer) => node.part(Directory).enlist(topic, subscriber, () => answer.item?.(null)),
)

export const directoryServices: ReadonlyArray<Service> = [borrow, recall, enlist]
