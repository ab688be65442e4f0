import type { Cancel } from "../../base/Cancel.ts"
import { WorkerLost } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { serializeError } from "../../codec/codec.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { Activity } from "../../kernel/Activity.ts"
import type { Node } from "../../kernel/Node.ts"
import { ask, tell, whenGreeted } from "../../kernel/requests.ts"
import {
  COLLECTIVE_JOIN,
  COLLECTIVE_LEAVE,
  COLLECTIVE_ROUND,
  type Cohort,
  type RoundKind,
} from "../../protocol/collectives.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { ended, failed, interrupted, lost, type Party, takenTwice } from "../departures.ts"
import { type Combine, Hub } from "../owner/Hub.ts"

/** What a member needs of its collective. */
export interface Group {
  readonly node: Node
  readonly owner: WorkerId
  readonly id: number
  readonly size: number
  /** Has the owner refuse all who join from now on. */
  break(error: Error): void
}

/** What a member brings to a round. */
export interface Contribution {
  readonly kind: RoundKind
  readonly value?: Serialized
  readonly combine?: Combine
}

/** One rank of one cohort, from its first round until its activity ends. protocol/collectives.ts has the rules. */
export class Member implements Party {
  readonly worker: WorkerId
  readonly activity: Activity | undefined
  readonly rank: number
  readonly #group: Group
  /** Only rank 0 has it. */
  readonly #hub: Hub | undefined
  #cohort: Cohort | undefined
  #round: { readonly contribution: Contribution; readonly answer: Pending<Serialized> } | undefined
  #rounds = 0
  /** Why it has left. */
  #departure: Error | undefined

  constructor(group: Group, rank: number, activity: Activity | undefined) {
    this.#group = group
    this.worker = group.node.id
    this.activity = activity
    this.rank = rank
    this.#hub = rank === 0 ? new Hub(group.node, group.size) : undefined
  }

  /** Takes part in the next round. */
  meet(contribution: Contribution, answer: Pending<Serialized>): Cancel | void {
    if (this.#round) this.#fail(takenTwice(this.rank))
    if (this.#departure) return answer.fail(this.#departure)
    this.#round = { contribution, answer }
    if (this.#rounds++ === 0) this.#join()
    else this.#arrive()
    this.#group.node.flusher.peersWait()
    return () => this.#fail(interrupted(this))
  }

  activityEnded(error: Error | undefined): void {
    if (error) this.#fail(failed(this, error))
    else if (this.#round) this.#fail(interrupted(this))
    else this.#leave(ended(this, this.#rounds))
  }

  #join(): void {
    const { node, owner, id } = this.#group
    const fail = (error: Error): void => {
      this.#hub?.close(error)
      this.#fail(error)
    }
    const reply = (cohort: Cohort): void => {
      this.#hub?.open(cohort.nodes, owner, id)
      const goOn = (): void => {
        this.#cohort = cohort
        if (this.#departure) this.#tellHub(cohort, this.#departure)
        else this.#arrive()
      }
      whenGreeted(node, cohort.nodes[0]!, goOn, (error) => this.#fail(lost(cohort.nodes[0]!, cohort.nodes, error)))
    }
    const input = { id, rank: this.rank, hub: this.#hub?.id }
    whenGreeted(node, owner, () => ask(node, owner, COLLECTIVE_JOIN, input, { reply, fail }), fail)
  }

  #arrive(): void {
    const { node } = this.#group
    const { nodes, hub } = this.#cohort!
    const { kind, value, combine } = this.#round!.contribution
    const first = nodes[0]!
    if (this.#hub) this.#hub.combine = combine
    const reply = (result: Serialized): void => this.#endRound()?.reply(result)
    const fail = (error: Error): void =>
      this.#fail(error instanceof WorkerLost && error.worker === first ? lost(first, nodes, error) : error)
    ask(node, first, COLLECTIVE_ROUND, { hub, rank: this.rank, kind, value }, { reply, fail })
  }

  #endRound(): Pending<Serialized> | undefined {
    const answer = this.#round?.answer
    this.#round = undefined
    return answer
  }

  #fail(error: Error): void {
    if (this.#departure) return
    this.#leave(error)
    this.#group.break(error)
    this.#endRound()?.fail(error)
  }

  #leave(error: Error): void {
    if (this.#departure) return
    this.#departure = error
    if (this.#cohort) this.#tellHub(this.#cohort, error)
  }

  #tellHub({ nodes, hub }: Cohort, error: Error): void {
    tell(this.#group.node, nodes[0]!, COLLECTIVE_LEAVE, { hub, rank: this.rank, error: serializeError(error) })
  }
}
