import { type Place, Waitlist } from "../../collections/Waitlist.ts"
import type { Request } from "../../wire/Link.ts"
import type { Envelope } from "../protocol.ts"

/** A handler, as one sender has named it. */
export interface Slot {
  readonly handler: string | null
  readonly isTell: boolean
  /** Whether its last message was over in a moment. Before any other, the answers so far are sent. */
  isBrief: boolean
}

/** One message on its actor's worker. */
export class Letter {
  readonly slot: Slot
  readonly request: Request
  readonly target: number
  readonly envelope: Envelope | undefined
  /** Sealed, until it is opened. */
  input: unknown
  /** Those of the input, if it holds any handle. */
  attachments: ReadonlyArray<unknown> | undefined
  isOpened = false
  /** Whether the sender of a tell has been let go. */
  isAcknowledged = false
  /** Whether it has been checked for closing a cycle. */
  isProbed = false
  serial = 0
  place: Place<Letter> | undefined

  constructor(slot: Slot, request: Request, target: number, input: unknown, envelope: Envelope | undefined) {
    this.slot = slot
    this.request = request
    this.target = target
    this.input = input
    this.envelope = envelope
  }

  /** The turn of an actor that cannot go on until this letter has moved. */
  get waiter(): Envelope["waiter"] {
    return this.isAcknowledged ? undefined : this.envelope?.waiter
  }
}

/** Letters in order of arrival: as many as fit inside, and the rest at the door. */
export class Mailbox {
  readonly capacity: number
  /** The serial of the latest letter. */
  arrived = 0
  readonly #inside = new Waitlist<Letter>()
  readonly #outside = new Waitlist<Letter>()

  constructor(capacity: number) {
    this.capacity = capacity
  }

  get size(): number {
    return this.#inside.size
  }

  get room(): number {
    return this.capacity - this.#inside.size
  }

  get waiting(): number {
    return this.#outside.size
  }

  /** True if the letter is inside. */
  add(letter: Letter): boolean {
    const fits = this.room > 0
    letter.serial = ++this.arrived
    letter.place = (fits ? this.#inside : this.#outside).push(letter)
    return fits
  }

  first(): Letter | undefined {
    return this.#inside.first()
  }

  /** Returns the letter that came inside in its place, if one did. */
  remove(letter: Letter): Letter | undefined {
    letter.place?.leave()
    const next = this.room > 0 ? this.#outside.shift() : undefined
    if (next) next.place = this.#inside.push(next)
    return next
  }

  isInside(letter: Letter): boolean {
    return letter.place?.list === this.#inside
  }

  all(): Array<Letter> {
    const letters: Array<Letter> = []
    for (const list of [this.#inside, this.#outside])
      for (let place = list.head(); place; place = place.after) letters.push(place.waiter)
    return letters
  }

  drain(): Array<Letter> {
    return [...this.#inside.drain(), ...this.#outside.drain()]
  }
}
