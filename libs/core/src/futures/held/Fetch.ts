/** Gets one large value to this node, from whoever has it. protocol/futures.ts has the steps. */

import * as Effect from "effect/Effect"
import type { Cancel } from "../../base/Cancel.ts"
import type { ClusterError } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { lentMemory, Payload, type Serialized } from "../../codec/Payload.ts"
import { released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { ask, knows, request, waitFor } from "../../kernel/requests.ts"
import { attempt } from "../../kernel/service.ts"
import {
  type CopyAnswer,
  FUTURE_COPY,
  FUTURE_FETCH,
  FUTURE_HELD,
  FUTURE_MISSED,
  FUTURE_ROUTE,
  type Holding,
} from "../../protocol/futures.ts"
import { PING } from "../../protocol/node.ts"
import { millisToMove } from "../../tasks/caller/Affinity.ts"

type Step<A> = Effect.Effect<A, ClusterError>

/** A value that `isFetched` is large, and has come from another node. */
type Found =
  { readonly value: Payload; readonly isFetched: true } | { readonly value: Serialized; readonly isFetched: false }

/** A relay that answers no ping for this long, and the time of one transfer, is computing. */
const RELAY_PATIENCE_MILLIS = 100

/** The failures of one holder. Any other is the value's own, and would be the same with every holder. */
const MISSES = ["WorkerLost", "RefReleased", "InvalidValue"]

const fetched = (value: Serialized): Found =>
  value instanceof Payload ? { value, isFetched: true } : { value, isFetched: false }

const accept = ([payload, lent]: CopyAnswer): Found => {
  for (const it of lent.map((at) => payload.attachments[at])) if (it instanceof SharedArrayBuffer) lentMemory.add(it)
  return fetched(payload)
}

export class Fetch {
  /** False for a result that can be computed again, on a node that is no worker. */
  isWorthKeeping = true
  readonly #node: Node
  readonly #owner: WorkerId
  readonly #id: number
  readonly #isWorker: boolean
  readonly #openHere: () => Payload | undefined
  #hasAskedAgain = false

  constructor(node: Node, owner: WorkerId, id: number, isWorker: boolean, openHere: () => Payload | undefined) {
    this.#node = node
    this.#owner = owner
    this.#id = id
    this.#isWorker = isWorker
    this.#openHere = openHere
  }

  from(holding: Holding): Step<Found> {
    const node = this.#node
    const [, holder] = holding
    if (holder === node.id || !this.#ownerKnowsCopies) return this.#fromHolder(holding)
    const process =
      this.#isWorker && !node.sharesMemory(holder) ? `${node.platform.host} ${node.platform.pid}` : undefined
    return Effect.flatMap(request(node, this.#owner, FUTURE_ROUTE, { id: this.#id, process }), (route) => {
      this.isWorthKeeping = this.#isWorker || !route.isRecomputable
      if (route.relay === undefined) return this.#fromHolder(holding)
      const relayed = this.#fromRelay(route.relay, RELAY_PATIENCE_MILLIS + millisToMove(route.bytes))
      return Effect.flatMap(relayed, (found) => (found ? Effect.succeed(found) : this.#fromHolder(holding)))
    })
  }

  /** The owner has answered a request, so its greeting has come. */
  get #ownerKnowsCopies(): boolean {
    return this.#owner === this.#node.id || this.#node.session(this.#owner).version >= FUTURE_ROUTE.since
  }

  #fromHolder(holding: Holding): Step<Found> {
    return Effect.catch(this.#take(holding), (error) => {
      if (!MISSES.includes(error._tag)) return Effect.fail(error)
      return Effect.flatMap(this.#isWorthAskingAgain(holding), (is) => (is ? this.#askOwner() : Effect.fail(error)))
    })
  }

  #take([, holder, entry]: Holding): Step<Found> {
    const node = this.#node
    if (holder === node.id) {
      return Effect.flatMap(attempt(this.#openHere), (value) =>
        value ? Effect.succeed({ value, isFetched: false }) : Effect.fail(released("future")),
      )
    }
    return Effect.flatMap(knows(node, holder, FUTURE_COPY), (isNew) =>
      isNew
        ? Effect.map(request(node, holder, FUTURE_COPY, this.#request(false)), accept)
        : Effect.map(request(node, holder, FUTURE_HELD, entry), fetched),
    )
  }

  /** With an owner of version 1, all that can have happened is that a retiring holder has given it the value. */
  #isWorthAskingAgain([, holder, entry]: Holding): Step<boolean> {
    if (this.#ownerKnowsCopies) return request(this.#node, this.#owner, FUTURE_MISSED, [this.#id, holder, entry])
    const isFirst = !this.#hasAskedAgain
    this.#hasAskedAgain = true
    return Effect.succeed(isFirst)
  }

  #askOwner(): Step<Found> {
    return Effect.flatMap(request(this.#node, this.#owner, FUTURE_FETCH, this.#id), (outcome) =>
      outcome?.[0] === "held" ? this.#fromHolder(outcome) : Effect.succeed({ value: outcome?.[1], isFetched: false }),
    )
  }

  /** Nothing if the relay fails, or falls silent before it sends. */
  #fromRelay(relay: WorkerId, patienceMillis: number): Step<Found | undefined> {
    const node = this.#node
    return waitFor<Found | undefined>((answer) => {
      let isSilent = false
      let stopTimer: Cancel | undefined
      let stopPing: Cancel | undefined
      let stopRequest: Cancel | undefined
      const stopWatching = (): void => {
        stopTimer?.()
        stopPing?.()
      }
      const stop = (): void => {
        stopWatching()
        stopRequest?.()
      }
      const end = (found?: Found): void => {
        stop()
        answer.reply(found)
      }
      // The first answer also brings the relay's greeting, without which it could not be asked.
      const heard = (): void => {
        isSilent = false
        const sent = { item: stopWatching, reply: (it: CopyAnswer) => end(accept(it)), fail: () => end() }
        stopRequest ??= ask(node, relay, FUTURE_COPY, this.#request(true), sent)
      }
      const watch = (): void => {
        if (isSilent) return end()
        isSilent = true
        stopTimer = node.after(patienceMillis, watch)
        stopPing = ask(node, relay, PING, undefined, { reply: heard, fail: () => end() })
      }
      watch()
      return stop
    })
  }

  #request(waits: boolean) {
    return { owner: this.#owner, id: this.#id, borrows: this.#isWorker, waits }
  }
}
