/** What a guest may ask of its adapter. Each is one of the node's own operations, so it keeps their guarantees. */

import * as Effect from "effect/Effect"
import { ActorHandle } from "../actors/caller/ActorHandle.ts"
import { InvalidValue } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import type { AnyFiber } from "../base/step.ts"
import { ChannelHandle } from "../channels/caller/ChannelHandle.ts"
import { closed } from "../channels/owner/ChannelState.ts"
import { Code } from "../cluster/Code.ts"
import { CodeRegistry } from "../cluster/CodeRegistry.ts"
import { FutureHandle } from "../futures/caller/FutureHandle.ts"
import { withHandle } from "../kernel/Handle.ts"
import type { Node } from "../kernel/Node.ts"
import { request } from "../kernel/requests.ts"
import type { Cluster } from "../kernel/service.ts"
import { FIND_TASK } from "../protocol/membership.ts"
import { RefHandle } from "../refs/caller/RefHandle.ts"
import { callCode } from "../tasks/caller/calling.ts"
import type { GuestSession } from "./GuestSession.ts"
import { recordSpan } from "./guestSpans.ts"

type Outcome = Effect.Effect<unknown, unknown, Cluster>

/** A guest's requests to one node. */
export class Errands {
  readonly #node: Node
  readonly #session: GuestSession
  readonly #codes = new Map<string, Code>()

  constructor(node: Node, session: GuestSession) {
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
    const isOwn = this.#node.get(CodeRegistry).offers().includes(name)
    return Effect.map(isOwn ? Effect.undefined : request(this.#node, CONTROLLER, FIND_TASK, name), (reference) => {
      const code = new Code(reference ?? { kind: "task", name })
      this.#codes.set(name, code)
      return code
    })
  }
}
