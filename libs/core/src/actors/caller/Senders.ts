import type { Op } from "../../kernel/service.ts"

/** Names come from code, unless a program makes them from its input. */
const MAX_KEPT_SENDERS = 256

type Sender = (message?: unknown) => Op<unknown>

interface Addressee {
  send(handler: string, isTell: boolean, value: unknown): Op<unknown>
}

/**
 * A reference's `ask` or `tell`. It does not know the handlers' names, so any name gives a function that sends to it,
 * which is then kept. One proxy behind the prototype serves all references, so the engine sees them as one shape.
 */
export class Senders {
  readonly [handler: string]: Sender
  readonly #addressee: Addressee
  readonly #isTell: boolean
  #kept = 0

  constructor(addressee: Addressee, isTell: boolean) {
    this.#addressee = addressee
    this.#isTell = isTell
  }

  static {
    const get = (_: object, handler: string | symbol, senders: object): Sender | undefined =>
      typeof handler === "string" && handler !== "then" && #kept in senders ? senders.#senderTo(handler) : undefined
    Object.setPrototypeOf(Senders.prototype, new Proxy({}, { get }))
    Reflect.deleteProperty(Senders.prototype, "constructor")
  }

  #senderTo(handler: string): Sender {
    const value = this.#addressee.send.bind(this.#addressee, handler, this.#isTell)
    if (++this.#kept <= MAX_KEPT_SENDERS) Object.defineProperty(this, handler, { value })
    return value
  }
}
