/** The roster of a coordinator. It holds the transport's reports back until the state has been rebuilt. */

import type { LaunchFailed } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Node } from "../../kernel/Node.ts"
import type { CoordinatorRoster, Launch, Loss } from "../../plugins/Transport.ts"
import { REPLICAS_SINCE } from "../../protocol/message.ts"
import { Controller } from "../Controller.ts"
import type { Survivor } from "../machine/events.ts"

export class Coordinator implements CoordinatorRoster {
  readonly #node: Node
  readonly #controller: Controller
  readonly #onRebuilt: () => void
  readonly #survivors: Array<Survivor> = []
  /** Present until the state has been rebuilt. */
  #heldBack: Array<() => void> | undefined = []

  constructor(node: Node, onRebuilt: () => void) {
    this.#node = node
    this.#controller = node.get(Controller)
    this.#onRebuilt = onRebuilt
  }

  readmit(id: WorkerId, launch: Launch | undefined, details: Parameters<CoordinatorRoster["readmit"]>[2]): void {
    this.#survivors.push({ ...details, id, launch })
  }

  rebuilt(): void {
    // The transport may say so while it is still being opened.
    this.#node.platform.defer(() => this.#rebuild())
  }

  admit(launch: Launch | undefined, details?: Parameters<CoordinatorRoster["admit"]>[1]): WorkerId {
    const id = this.#controller.admit(launch, details)
    // The transport has a route to the node only once it knows the id.
    this.#whenRebuilt(() => this.#node.platform.defer(() => this.#greet(id)))
    return id
  }

  failed(launch: Launch, count: number, error: LaunchFailed): void {
    this.#whenRebuilt(() => this.#controller.failed(launch, count, error))
  }

  closed(error: LaunchFailed): void {
    this.#whenRebuilt(() => this.#controller.closed(error))
  }

  lost(worker: WorkerId, loss: Loss): void {
    this.#whenRebuilt(() => this.#controller.lost(worker, loss))
  }

  retire(worker: WorkerId, options: Parameters<CoordinatorRoster["retire"]>[1]): void {
    this.#whenRebuilt(() => this.#controller.retire(worker, options))
  }

  warn(message: string): void {
    this.#controller.warn(message)
  }

  #rebuild(): void {
    const heldBack = this.#heldBack
    if (!heldBack || this.#node.isClosed) return
    this.#heldBack = undefined
    const survivors = this.#survivors.splice(0)
    this.#onRebuilt()
    this.#controller.dispatch({ type: "rebuilt", survivors })
    for (const { id } of survivors) this.#greet(id)
    for (const report of heldBack) report()
  }

  #whenRebuilt(report: () => void): void {
    if (this.#heldBack) this.#heldBack.push(report)
    else if (!this.#node.isClosed) report()
  }

  /** A new session begins with a greeting, from which the node learns of this epoch. It may be busy, and answer late. */
  #greet(id: WorkerId): void {
    const { member, isClient } = this.#controller.state.admitted.get(id) ?? {}
    const session = this.#node.session(id)
    if (member || isClient) session.version = Math.max(session.version, REPLICAS_SINCE)
  }
}
