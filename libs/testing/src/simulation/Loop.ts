import type { Timeline } from "./Timeline.ts"

/** One simulated event loop. What is due while it computes or is frozen waits, in order. */
export class Loop {
  isDead = false
  readonly timeline: Timeline
  readonly #backlog: Array<() => void> = []
  #isFrozen = false
  #isWaking = false
  #busyUntil = 0

  constructor(timeline: Timeline) {
    this.timeline = timeline
  }

  /** While it computes, this is ahead of the timeline: what follows the computing happens then. */
  get now(): number {
    return Math.max(this.timeline.now, this.#busyUntil)
  }

  get isFrozen(): boolean {
    return this.#isFrozen
  }

  /** Runs a function on this loop. Returns what cancels it. */
  after(millis: number, run: () => void): () => void {
    let isCancelled = false
    const cancel = this.timeline.at(this.now + millis, () => this.enter(() => isCancelled || run()))
    return () => {
      isCancelled = true
      cancel()
    }
  }

  /** A message from another loop. */
  post(run: () => void): void {
    this.timeline.after(0, () => this.enter(run))
  }

  /** Runs a function now, or as soon as this loop is free. It is for the timeline's events to call. */
  enter(run: () => void): void {
    if (this.isDead) return
    if (this.#isFree && this.#backlog.length === 0) return void run()
    this.#backlog.push(run)
    this.#wake()
  }

  compute(millis: number): void {
    this.#busyUntil = this.now + millis
  }

  freeze(): void {
    this.#isFrozen = true
  }

  thaw(): void {
    this.#isFrozen = false
    this.#wake()
  }

  /** Nothing runs on it again, not even finalizers. */
  kill(): void {
    this.isDead = true
    this.#backlog.length = 0
  }

  get #isFree(): boolean {
    return !this.#isFrozen && this.#busyUntil <= this.timeline.now
  }

  #wake(): void {
    if (this.#isWaking || this.#isFrozen || this.#backlog.length === 0) return
    this.#isWaking = true
    this.timeline.at(this.now, () => {
      this.#isWaking = false
      try {
        if (this.#isFree) this.#backlog.shift()?.()
      } finally {
        this.#wake()
      }
    })
  }
}
