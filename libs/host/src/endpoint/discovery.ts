/**
 * Discovery: how a host or a client finds its controller. It sends `knock` to the discovery address, and each
 * controller there answers `here`. No I/O.
 *
 * Nothing keeps two programs from using one cluster name on a server. So controllers send `knock` too, and each says in
 * its answer how many such rivals it has. A host or a client waits for that many more answers, usually none, and joins
 * the program that started first.
 */
import type { Address } from "../Carrier.ts"
import type { ControllerInfo, DatagramOf } from "./notes.ts"

/** How often a controller looks for rivals. Repeating finds one that was cut off, or whose release only answers. */
const SURVEY_MILLIS = 5000

/** How long a program that starts waits to hear of a cluster that it cannot share its name with. */
export const SURVEY_ANSWER_MILLIS = 150

/** A rival that has not answered three times in a row is taken to have ended. */
const RIVAL_MILLIS = 3 * SURVEY_MILLIS

/** How long to wait for a rival's answer. It is ample on a busy machine, and spent only on a rival that has just died. */
const CHOICE_MILLIS = 3000

const CURE = "Give each program a name of its own, with `transport.cluster` or TUTTI_CLUSTER"

export const describe = (program: ControllerInfo | undefined): string => program?.place ?? "an earlier release of Tutti"

/** The other controllers that a controller has heard from lately. */
export class Rivals {
  readonly #heardAt = new Map<Address, number>()
  #surveyedAt = -Infinity

  get count(): number {
    return this.#heardAt.size
  }

  forget(address: Address): void {
    this.#heardAt.delete(address)
  }

  /** Returns whether it is time to send the next `knock`. */
  tick(now: number): boolean {
    if (now - this.#surveyedAt < SURVEY_MILLIS) return false
    this.#surveyedAt = now
    for (const [address, heardAt] of this.#heardAt) if (now - heardAt > RIVAL_MILLIS) this.#heardAt.delete(address)
    return true
  }

  /** Returns a warning if the controller was alone until now. It completes "The cluster ...". */
  hear(address: Address, program: ControllerInfo | undefined, now: number): string | undefined {
    const wasAlone = this.count === 0
    this.#heardAt.set(address, now)
    if (!wasAlone) return undefined
    const joined = program ? "go to whichever started first" : "may go to either"
    return `has another controller (${describe(program)}). Both go on, but clients and workers that join by themselves ${joined}. If the two share a store, each takes the other's durable actors over: a write then fails, and a read may be out of date. ${CURE}, and a store of its own.`
  }
}

export interface Candidate extends DatagramOf<"here"> {
  readonly address: Address
}

/** Orders controllers by their start. All members compare the same reported times, so clock skew cannot split them. */
const bySeniority = (a: Candidate, b: Candidate): number =>
  (a.program?.startedAt ?? 0) - (b.program?.startedAt ?? 0) || a.address - b.address

/** The controllers that have answered a client or a host. */
export class Candidates {
  readonly #answers = new Map<Address, Candidate>()
  readonly #shunned: Address | undefined
  #expected = 0
  #firstHeardAt = Infinity

  constructor(shunned: Address | undefined) {
    this.#shunned = shunned
  }

  /** Whether one that may be joined has answered. */
  get hasAny(): boolean {
    return this.#firstHeardAt < Infinity
  }

  /** Records a controller's answer. Returns whether it is the first from that controller. */
  hear(candidate: Candidate, now: number): boolean {
    if (this.#answers.has(candidate.address)) return false
    this.#answers.set(candidate.address, candidate)
    this.#expected = Math.max(this.#expected, 1 + (candidate.rivals ?? 0))
    if (candidate.address !== this.#shunned) this.#firstHeardAt = Math.min(this.#firstHeardAt, now)
    return true
  }

  /** The controller to join, once all that are expected have answered or `CHOICE_MILLIS` have passed. */
  choose(now: number): Candidate | undefined {
    if (this.#answers.size < this.#expected && now - this.#firstHeardAt < CHOICE_MILLIS) return undefined
    return [...this.#answers.values()].toSorted(bySeniority).find(({ address }) => address !== this.#shunned)
  }

  /** A warning, if there was a choice. It completes "The cluster ...". */
  warning(role: string, chosen: Address): string | undefined {
    const others = [...this.#answers.values()].filter(({ address }) => address !== chosen)
    if (others.length === 0) return undefined
    const [joined, passedOver] = [this.#answers.get(chosen)?.program, others.map(({ program }) => describe(program))]
    return `has ${this.#answers.size} controllers. This ${role} joined one (${describe(joined)}), and not the rest (${passedOver.join("; ")}). ${CURE}.`
  }
}
