import type { Cancel } from "../base/Cancel.ts"
import type { Component } from "./Feature.ts"
import type { Service } from "./service.ts"

/** How a program stands with its cluster. `reason` is a sentence for people. */
export type Connection =
  | { readonly status: "connected" }
  | {
      /**
       * - `reconnecting`: the cluster or its coordinator does not answer, and is waited for.
       * - `unreachable`: that has lasted for `downtime`. Operations fail at once, and the search goes on.
       * - `closed`: the cluster has ended, or this program has left it for good.
       */
      readonly status: "reconnecting" | "unreachable" | "closed"
      readonly reason: string
    }

export const CONNECTED: Connection = { status: "connected" }

/** A `Connection` that changes, until it is closed. */
export class Contact implements Component {
  state: Connection = CONNECTED
  readonly #listeners = new Set<(state: Connection) => void>()

  /** The listener hears of the present state at once, and then of each change of status. */
  watch(listener: (state: Connection) => void): Cancel {
    this.#listeners.add(listener)
    listener(this.state)
    return () => void this.#listeners.delete(listener)
  }

  set(state: Connection): void {
    const { status } = this.state
    if (status === "closed") return
    this.state = state
    if (state.status !== status) for (const listener of Array.from(this.#listeners)) listener(state)
  }

  nodeClosed(): void {
    this.set({ status: "closed", reason: "The cluster has closed." })
  }
}

/** That of the program behind a `Cluster` service. */
export const contactOf = (cluster: unknown): Contact => {
  const service = cluster as Service
  if (service.isReconnector) return service.contact
  const contact = service.get(Contact)
  if (service.isClosed) contact.nodeClosed()
  return contact
}
