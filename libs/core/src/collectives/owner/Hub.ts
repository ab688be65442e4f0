import type { Cancel } from "../../base/Cancel.ts"
import { InvalidValue } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { deserialize, serialize } from "../../codec/codec.ts"
import { keep, type Serialized } from "../../codec/Payload.ts"
import { type Entry, released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { crashed } from "../../kernel/outcome.ts"
import { ask } from "../../kernel/requests.ts"
import { COLLECTIVE_WATCH, type RoundKind } from "../../protocol/collectives.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { lost, ranksOn } from "../departures.ts"

export type Combine = (left: unknown, right: unknown) => unknown

interface Arrival {
  readonly from: WorkerId
  readonly kind: RoundKind
  readonly value: Serialized
  readonly answer: Pending<Serialized>
}

/** Where one cohort holds its rounds, on the node of rank 0. protocol/collectives.ts has the rules. */
export class Hub implements Entry {
  static readonly noun = "collective"
  readonly id: number
  /** That of rank 0, which sets it before it arrives. */
  combine: Combine | undefined
  readonly #node: Node
  readonly #size: number
  /** By rank, those who wait in the open round. */
  readonly #arrivals = new Map<number, Arrival>()
  readonly #departed = new Set<number>()
  #nodes: ReadonlyArray<WorkerId> = []
  #failure: Error | undefined
  #stopWatching: Cancel | undefined

  constructor(node: Node, size: number) {
    this.#node = node
    this.#size = size
    this.id = node.handles.add(this)
  }

  /** Rank 0 has heard who the others are. They may have arrived already. */
  open(nodes: ReadonlyArray<WorkerId>, owner: WorkerId, collective: number): void {
    this.#nodes = nodes
    // Only a node with a session hears of a loss.
    for (const peer of nodes) this.#node.session(peer)
    const close = (error?: Error): void => this.close(error ?? released(Hub.noun))
    this.#stopWatching = ask(this.#node, owner, COLLECTIVE_WATCH, collective, { reply: () => close(), fail: close })
  }

  arrive(rank: number, arrival: Arrival): void {
    if (this.#failure) return arrival.answer.fail(this.#failure)
    this.#arrivals.set(rank, arrival)
    if (this.#arrivals.size < this.#size) return
    const arrivals = Array.from({ length: this.#size }, (_, rank) => this.#arrivals.get(rank)!)
    let result: Serialized
    try {
      result = this.#resultOf(arrivals)
    } catch (error) {
      return this.#fail(error as Error)
    }
    this.#arrivals.clear()
    // Members on this node are answered last, since they go on at once, and may then compute for long.
    for (const { from, answer } of arrivals) if (from !== this.#node.id) answer.reply(result)
    this.#node.flusher.peersWait()
    for (const { from, answer } of arrivals) if (from === this.#node.id) answer.reply(result)
  }

  /** The hub stays until the last has left, so that one who comes late still hears who left first. */
  leave(ranks: ReadonlyArray<number>, error: Error): void {
    for (const rank of ranks) this.#departed.add(rank)
    if (this.#departed.size === this.#size) this.close(error)
    else this.#fail(error)
  }

  peerLost(peer: WorkerId, error: Error): void {
    if (this.#nodes.includes(peer)) this.leave(ranksOn(peer, this.#nodes), lost(peer, this.#nodes, error))
  }

  close(error: Error): void {
    this.#fail(error)
    this.#node.handles.release(this.id)
  }

  release(): void {
    this.#stopWatching?.()
    this.#fail(released(Hub.noun))
  }

  #resultOf(arrivals: ReadonlyArray<Arrival>): Serialized {
    const { kind } = arrivals[0]!
    const odd = arrivals.findIndex((it) => it.kind !== kind)
    if (odd >= 0) {
      const message = `In one round of a collective, rank 0 called ${kind} and rank ${odd} called ${arrivals[odd]!.kind}. All members must make the same calls, in the same order.`
      throw new InvalidValue({ message })
    }
    if (kind === "barrier") return undefined
    const values = arrivals.map(({ value }) => deserialize(value))
    return keep(serialize(this.#fold(values), "result", this.#node.limits))
  }

  #fold(values: ReadonlyArray<unknown>): unknown {
    const combine = this.combine!
    try {
      return values.reduce((left, right) => combine(left, right))
    } catch (thrown) {
      throw crashed({ name: "combine" }, this.#node.id, thrown)
    }
  }

  /** The first failure stays, since later ones follow from it. */
  #fail(error: Error): void {
    this.#failure ??= error
    const arrivals = [...this.#arrivals.values()]
    this.#arrivals.clear()
    for (const { answer } of arrivals) answer.fail(this.#failure)
  }
}
