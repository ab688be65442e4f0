/** What a guest may ask of its adapter. Each is one of the node's own operations, so it keeps their guarantees. */

import * as Effect from "effect/Effect"
import { ActorHandle } from "../actors/ActorHandle.ts"
import { ChannelHandle } from "../channels/ChannelHandle.ts"
import { closed } from "../channels/ChannelState.ts"
import { Code } from "../code/Code.ts"
import { InvalidValue } from "../Errors.ts"
import { callCode } from "../execution/call.ts"
import { FutureHandle } from "../futures/FutureHandle.ts"
import { withHandle } from "../handles/Handle.ts"
import { findTask } from "../membership/requests.ts"
import type { Node } from "../node/Node.ts"
import { request } from "../node/procedure.ts"
import type { Cluster } from "../node/service.ts"
import type { AnyFiber } from "../node/step.ts"
import { RefHandle } from "../refs/RefHandle.ts"
import { recordSpan } from "../watch/guestSpans.ts"
import { CONTROLLER } from "../wire/Port.ts"
import type { Session } from "./Session.ts"

type Outcome = Effect.Effect<unknown, unknown, Cluster>

/** A guest's requests to one node. */
export class Errands {
  readonly #node: Node
  readonly #session: Session
  readonly #codes = new Map<string, Code>()

  constructor(node: Node, session: Session) {
    this.#node = node
    this.#session = session
  }

  /** It may throw. */
  run(operation: string, target: unknown, input: unknown): Outcome {
    const on = <H>(
      type: new (...args: Array<never>) => H,
      noun: string,
      use: (handle: H, fiber: AnyFiber) => Outcome,
    ): Outcome => withHandle(type, noun, this.#session.handleAt(target), use)
    switch (operation) {
      case "task.call":
        return Effect.flatMap(this.#codeOf(String(target)), (code) => callCode(code, input))
      case "channel.put":
        return on(ChannelHandle, "channel", (channel, fiber) => channel.putNow(input, undefined, fiber))
      case "channel.take":
        return on(ChannelHandle, "channel", (channel) => channel.takeNow(undefined))
      case "channel.close":
        return on(ChannelHandle, "channel", (channel) => channel.closeWith(closed(), undefined))
      case "future.get":
        return on(FutureHandle, "future", (future) => future.value)
      case "ref.get":
        return on(RefHandle, "reference", (ref) => ref.read())
      case "ref.set":
        return on(RefHandle, "reference", (ref) => ref.write([input]))
      case "actor.ask":
      case "actor.tell": {
        const [number, handler] = Array.isArray(target) ? target : []
        return withHandle(ActorHandle, "actor", this.#session.handleAt(number), (actor) =>
          actor.send(String(handler), operation === "actor.tell", input),
        )
      }
      case "span.record":
        return recordSpan(input)
      default:
        throw new InvalidValue({ message: `The protocol has no operation "${operation}".` })
    }
  }

  /** A task that the program defines goes to JavaScript workers, which import it. Any other goes where it is offered. */
  #codeOf(name: string): Effect.Effect<Code, unknown> {
    const known = this.#codes.get(name)
    if (known) return Effect.succeed(known)
    const isOwn = this.#node.library.offers().includes(name)
    return Effect.map(isOwn ? Effect.undefined : request(this.#node, CONTROLLER, findTask, name), (reference) => {
      const code = new Code(reference ?? { kind: "task", name })
      this.#codes.set(name, code)
      return code
    })
  }
}
