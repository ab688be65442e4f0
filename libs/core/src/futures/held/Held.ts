import type { WorkerId } from "../../base/ids.ts"
import { Payload } from "../../codec/Payload.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Memory } from "../../memory/Memory.ts"
import { MemoryUser } from "../../memory/MemoryUser.ts"
import type { Copies } from "./Copies.ts"

/** A smaller value costs less to send at once than to fetch later. */
const MIN_HELD_BYTES = 64 * 1024

export const isLarge = (value: unknown): value is Payload => value instanceof Payload && value.size >= MIN_HELD_BYTES

/** The way to the large values of futures on one node. */
export class Held extends MemoryUser<Copies> implements Component {
  #copies: Copies | undefined

  protected async open(memory: Memory): Promise<Copies> {
    const { Copies } = await import("./Copies.ts")
    this.#copies = new Copies(this.node, memory)
    return this.#copies
  }

  peerLost(peer: WorkerId): void {
    this.#copies?.forgetOwner(peer)
  }

  stats(): object {
    return { fetchedBytes: this.#copies?.fetchedBytes ?? 0 }
  }
}
