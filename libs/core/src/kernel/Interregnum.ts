/**
 * Notices that a replicated cluster's coordinator has stopped answering, long before another is elected, for the few
 * requests whose work a member can also do through the store. Both ways are safe at any time, so a false alarm costs
 * only some reads and writes.
 */

import * as Effect from "effect/Effect"
import type { ClusterError } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import type { MessageType } from "../protocol/message.ts"
import { PING } from "../protocol/node.ts"
import type { Node } from "./Node.ts"
import { ask, request, waitFor } from "./requests.ts"

/** While requests wait, the coordinator is pinged this often. A ping tells its absence from a slow store. */
const PING_AFTER_MILLIS = 50

/** With the pause above, it leaves most of half a second for the other way. */
const ANSWER_MILLIS = 100

class Interregnum {
  isOn = false
  /** Each hears when it begins. */
  readonly waiting = new Set<() => void>()
  readonly #node: Node
  #isWatching = false

  constructor(node: Node) {
    this.#node = node
  }

  watch(): void {
    if (this.#isWatching || this.waiting.size === 0) return
    this.#isWatching = true
    this.#node.after(PING_AFTER_MILLIS, () => {
      if (this.waiting.size > 0) this.#ping()
      else this.#isWatching = false
    })
  }

  /** The ping stands, so the next coordinator answers it if this one does not. */
  #ping(): void {
    const stopTimer = this.#node.after(ANSWER_MILLIS, () => {
      this.isOn = true
      for (const begun of this.waiting) begun()
    })
    const answered = (): void => {
      stopTimer()
      this.isOn = this.#isWatching = false
      this.watch()
    }
    ask(this.#node, CONTROLLER, PING, undefined, { reply: answered, fail: answered })
  }
}

/** Asks the controller, or takes the detour while a coordinator does not answer. The request may then take effect too. */
export const requestOr = <I, O, E>(
  node: Node,
  type: MessageType<I, O>,
  input: NoInfer<I>,
  detour: () => Effect.Effect<NoInfer<O>, E>,
): Effect.Effect<O, E | ClusterError> => {
  if (!node.succession) return request(node, CONTROLLER, type, input)
  const interregnum = node.get(Interregnum)
  const chosen = waitFor<Effect.Effect<O, E | ClusterError>, never>((answer) => {
    if (interregnum.isOn) return answer.reply(detour())
    const choose = (way: Effect.Effect<O, E | ClusterError>): void => {
      interregnum.waiting.delete(begun)
      answer.reply(way)
    }
    const begun = (): void => {
      cancel()
      choose(detour())
    }
    interregnum.waiting.add(begun)
    const cancel = ask(node, CONTROLLER, type, input, {
      reply: (value) => choose(Effect.succeed(value)),
      fail: (error) => choose(Effect.fail(error as ClusterError)),
    })
    interregnum.watch()
    return () => {
      interregnum.waiting.delete(begun)
      cancel()
    }
  })
  return Effect.flatten(chosen)
}
