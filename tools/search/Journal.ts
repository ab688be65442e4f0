/** What really happened in one run. Simulated nodes share this module, so even a worker that dies leaves its record. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { WorkerId } from "tutti"

/**
 * What a run's faults may do:
 * - `mild` ones must cost nothing: no worker leaves, and nothing fails.
 * - `orderly` ones also retire workers. Only what was tied to such a worker may fail.
 * - `deadly` ones also kill them.
 */
export type Severity = "mild" | "orderly" | "deadly"

export class Journal {
  readonly severity: Severity
  /** Whether the cluster has replicas. The run's own program is then their client. */
  isReplicated = false
  readonly violations: Array<string> = []
  /** The operations that were begun and have not ended, on a node that may since have died. */
  readonly waiting = new Set<{ readonly what: string }>()
  /** What is checked once all is over. */
  readonly audits: Array<() => void> = []
  /** Those workers that the controller has seen leave. */
  readonly departed = new Set<WorkerId>()
  /** Hears that an actor on that worker is about to claim or write its state. */
  onWrite: ((worker: WorkerId) => void) | undefined
  /** Whether a whole program was interrupted. Its tasks may then find its handles gone before they are stopped. */
  hasInterrupted = false
  /** The node that computes for minutes on end, and from when until when. */
  stall: { readonly node: WorkerId; readonly from: number; readonly until: number } | undefined
  /** Hears that the stall begins. */
  onStall: (() => void) | undefined
  /** The share of values that carry ballast. */
  ballastShare = 0
  readonly note: (line: string) => void
  readonly #lists = new Map<number, Array<number>>()
  #lastKey = 0

  constructor(severity: Severity, note: (line: string) => void) {
    this.severity = severity
    this.note = note
  }

  /** The operations that have not ended, in words, less those that are excused. */
  unfinished(excused: ReadonlySet<unknown> = new Set()): string {
    return [...this.waiting].flatMap((entry) => (excused.has(entry) ? [] : entry.what)).join(", ")
  }

  /** A number that nothing else in this run has. */
  key(): number {
    return ++this.#lastKey
  }

  list(key: number): Array<number> {
    const list = this.#lists.get(key) ?? []
    this.#lists.set(key, list)
    return list
  }

  check(holds: boolean, violation: () => string): void {
    if (!holds) this.violations.push(violation())
  }
}

export let journal: Journal

export const beginJournal = (next: Journal): void => {
  journal = next
}

const LOSSES = ["WorkerLost", "NoWorkers"]

/** The error that started it all: a failed channel or a crashed task wraps one. */
const rootOf = (error: unknown): { _tag?: string; name?: string; worker?: WorkerId } => {
  const { _tag, cause } = Object(error)
  return cause === undefined || _tag === "StoreFailed" ? Object(error) : rootOf(cause)
}

export interface Excuses {
  /** Whether it depends on one worker, and so may fail even when that leaves in good order. */
  readonly isTied?: boolean
  /** Other errors that a loss may cause here. */
  readonly also?: ReadonlyArray<string>
}

/** Runs one operation of a program. It gives the result, or nothing after a failure that the run's faults excuse. */
export const attempt = <A, E, R>(
  what: string,
  operation: Effect.Effect<A, E, R>,
  { isTied = false, also = [] }: Excuses = {},
): Effect.Effect<{ readonly value: A } | undefined, never, R> =>
  Effect.suspend(() => {
    const entry = { what }
    journal.waiting.add(entry)
    journal.note(`begins ${what}`)
    const ended = (): void => void journal.waiting.delete(entry)
    return Effect.map(Effect.exit(Effect.ensuring(operation, Effect.sync(ended))), (exit) => {
      journal.note(`ends ${what}: ${Exit.isSuccess(exit) ? "done" : Cause.squash(exit.cause)}`)
      if (Exit.isSuccess(exit)) return { value: exit.value }
      const error = Cause.squash(exit.cause)
      const { _tag, name, worker } = rootOf(error)
      const kind = _tag ?? name ?? ""
      const mayFail = journal.severity === "deadly" || (journal.severity === "orderly" && isTied)
      const isOrphan = journal.hasInterrupted && ["ActorStopped", "RefReleased"].includes(kind)
      journal.check(isOrphan || (mayFail && [...LOSSES, ...also].includes(kind)), () => `${what} failed with ${error}`)
      // A replica or a client that was given up on is told that it has lost node 1.
      const isCutOff = worker === 1 && journal.isReplicated && journal.severity === "deadly"
      if (kind === "WorkerLost" && worker !== undefined && !isCutOff)
        journal.audits.push(() =>
          journal.check(
            journal.departed.has(worker),
            () => `${what} was told that worker ${worker} is lost. It is not.`,
          ),
        )
      return undefined
    })
  })

export const together = <A, E, R>(effects: ReadonlyArray<Effect.Effect<A, E, R>>): Effect.Effect<Array<A>, E, R> =>
  Effect.all(effects, { concurrency: "unbounded" })
