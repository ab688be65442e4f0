/** A durable entity, and what its keys may hold. */
import assert from "node:assert/strict"
import * as Effect from "effect/Effect"
import { Actor } from "tutti"
import { isPadding, padding } from "./padding.ts"

/** The write that a register holds. Serial 0 stands for none. */
export interface Held {
  readonly serial: number
  readonly isWhole: boolean
}

/** Stores a serial number, and answers with the one that it replaces. It is soon passivated, to be read afresh. */
export const Register = Actor.make("register", { idle: "2 seconds" }, (_key: string) =>
  Effect.map(Actor.state({ serial: 0, padding: padding(0, 0) }), (state) => {
    const read = (): Held => ({
      serial: state.get().serial,
      isWhole: isPadding(state.get().serial, state.get().padding),
    })
    return {
      read,
      swap: ({ serial, bytes }: { serial: number; bytes: number }) => {
        const before = read()
        return Effect.as(state.set({ serial, padding: padding(serial, bytes) }), before)
      },
    }
  }),
)

/** What each register may hold: its last acknowledged write, and any since that failed or got no answer. */
export class Expected {
  readonly #possible = new Map<string, ReadonlyArray<number>>()
  #serial = 0

  /** Every key that a write was begun on. */
  get keys(): Array<string> {
    return [...this.#possible.keys()]
  }

  /** Gives the serial for a write that is about to be sent. */
  begin(key: string): number {
    this.#possible.set(key, [...(this.#possible.get(key) ?? [0]), ++this.#serial])
    return this.#serial
  }

  /** Throws unless the write replaced one that the register may have held. */
  acknowledge(key: string, serial: number, replaced: Held): void {
    assert.notEqual(replaced.serial, serial, `entity ${key} handled write ${serial} twice`)
    this.check(key, replaced)
    this.#possible.set(key, [serial])
  }

  /** Throws unless the register may hold that. */
  check(key: string, { serial, isWhole }: Held): void {
    const possible = this.#possible.get(key) ?? [0]
    assert.ok(
      possible.includes(serial),
      `A write was lost: entity ${key} held write ${serial}, and none of ${possible}.`,
    )
    assert.ok(isWhole, `Entity ${key} held a mixture of writes.`)
  }
}
