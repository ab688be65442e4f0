import { Interrupted } from "../../base/endings.ts"
import { serialize } from "../../codec/codec.ts"
import type { Headers } from "../../protocol/actors.ts"
import type { Request } from "../../rpc/RpcSession.ts"

const INTERRUPTED = new Interrupted()

/** The request that brought a `Post`. */
export interface Asker {
  readonly request: Request
  readonly target: number
  readonly headers: Headers | undefined
}

/** The requests that one inbox has yet to answer. Some wait for a subject, such as the end of a message. */
export class Askers {
  /** Each with its subject. */
  readonly #open = new Map<Asker, string | undefined>()
  readonly #bySubject = new Map<string, Set<Asker>>()
  readonly #onCancel: () => void

  constructor(onCancel: () => void) {
    this.#onCancel = onCancel
  }

  get size(): number {
    return this.#open.size
  }

  /** What an asker has asked for goes on after it has given up. */
  add(asker: Asker): void {
    this.#open.set(asker, undefined)
    asker.request.onCancel = () => {
      this.fail(asker, INTERRUPTED)
      this.#onCancel()
    }
  }

  wait(asker: Asker, subject: string): void {
    if (!this.#open.has(asker)) return
    this.#open.set(asker, subject)
    this.#bySubject.set(subject, (this.#bySubject.get(subject) ?? new Set<Asker>()).add(asker))
  }

  firstFor(subject: string): Asker | undefined {
    return this.#bySubject.get(subject)?.values().next().value
  }

  /** Those that wait for the subject now, and from here on wait only for their answer. */
  take(subject: string): Iterable<Asker> {
    const askers = this.#bySubject.get(subject) ?? []
    this.#bySubject.delete(subject)
    return askers
  }

  reply(asker: Asker, value?: unknown): void {
    this.#remove(asker)
    asker.request.reply(serialize(value, "reply"))
  }

  fail(asker: Asker, error: Error): void {
    this.#remove(asker)
    asker.request.fail(error)
  }

  failAll(error: Error): void {
    for (const asker of this.#open.keys()) this.fail(asker, error)
  }

  #remove(asker: Asker): void {
    const subject = this.#open.get(asker)
    this.#open.delete(asker)
    const others = subject === undefined ? undefined : this.#bySubject.get(subject)
    if (others?.delete(asker) && others.size === 0) this.#bySubject.delete(subject!)
  }
}
