import { type HostExit, type Launch, LaunchFailed, type Placement, type Roster } from "tutti/plugin"

/** Tracks one order, which is one request to a manager for hosts: which of them have yet to join. */
export class OrderTracker {
  readonly tag: string
  readonly launch: Launch
  readonly hosts: number
  readonly threads: number
  /** Whether its hosts are costly to start, and so worth keeping a moment for the replacement of their last worker. */
  readonly isCostly: boolean
  /** For hosts that have yet to join, when their wall time ends. */
  readonly deadlines = new Map<number, number>()
  readonly workers: number
  readonly #roster: Pick<Roster, "failed">
  readonly #awaited: Set<number>
  #placement: Placement | undefined
  #queued: Array<(placement: Placement) => void> = []

  constructor(roster: Pick<Roster, "failed">, tag: string, launch: Launch, workers: number, isCostly: boolean) {
    this.#roster = roster
    this.tag = tag
    this.launch = launch
    this.isCostly = isCostly
    this.workers = workers
    this.threads = Math.max(1, Math.min(launch.threads ?? 1, workers))
    this.hosts = Math.ceil(workers / this.threads)
    this.#awaited = new Set(Array.from({ length: this.hosts }, (_, index) => index))
  }

  get isAwaited(): boolean {
    return this.#awaited.size > 0
  }

  /** The indexes of the hosts that have yet to join. */
  get awaited(): ReadonlySet<number> {
    return this.#awaited
  }

  get awaitedWorkers(): number {
    return [...this.#awaited].reduce((sum, index) => sum + this.workersOn(index), 0)
  }

  /** How many workers the host with that index holds. The last host takes the remainder. */
  workersOn(index: number): number {
    return Math.min(this.threads, this.workers - index * this.threads)
  }

  /**
   * Gives a joining host the index that it wants, or any that is free. Undefined if that is taken or no longer needed.
   */
  claim(wanted: number | undefined): number | undefined {
    const index = wanted ?? this.#awaited.values().next().value
    return index !== undefined && this.#awaited.delete(index) ? index : undefined
  }

  /** A host ended before it joined. */
  miss(index: number, { reason, output }: HostExit): void {
    if (!this.#awaited.delete(index)) return
    const words = output === undefined ? "" : ` Its last output:\n${output}`
    const error = new LaunchFailed({ message: `Workers could not be started: their host ${reason}.${words}` })
    this.#roster.failed(this.launch, this.workersOn(index), error)
  }

  fail(error: LaunchFailed): void {
    const workers = this.awaitedWorkers
    this.abandon()
    if (workers > 0) this.#roster.failed(this.launch, workers, error)
  }

  abandon(): void {
    if (!this.isAwaited) return
    this.#awaited.clear()
    this.tell((placement) => placement.abandon())
  }

  /** Calls the manager's placement. A host can join before `launch` has returned that, and the call is then queued. */
  tell(news: (placement: Placement) => void): void {
    if (this.#placement) news(this.#placement)
    else this.#queued.push(news)
  }

  placed(placement: Placement): void {
    this.#placement = placement
    for (const news of this.#queued.splice(0)) news(placement)
  }
}
