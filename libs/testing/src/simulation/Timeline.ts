/** Simulated time: a queue of events, which runs by itself as fast as it can. */

interface Event {
  readonly at: number
  readonly order: number
  run: (() => void) | undefined
}

/** After this many events the real event loop gets a turn, so that a test runner's time-out can still fire. */
const EVENTS_PER_TURN = 4096

const isBefore = (a: Event, b: Event): boolean => a.at < b.at || (a.at === b.at && a.order < b.order)

export class Timeline {
  /** Milliseconds since the start. */
  now = 0
  /** How far the wall clock has been set ahead of `now`. */
  wallOffset = 0
  isStopped = false
  /** A binary heap. */
  readonly #events: Array<Event> = []
  #scheduled = 0
  #sinceTurn = 0
  #holds = 0
  #isRunning = false
  #awaitsPromises = false

  /** Events of one time run in the order in which they were added. Returns what cancels it. */
  at(time: number, run: () => void): () => void {
    const event: Event = { at: Math.max(time, this.now), order: this.#scheduled++, run }
    if (time < Infinity && !this.isStopped) this.#push(event)
    this.#start()
    return () => {
      event.run = undefined
    }
  }

  after(millis: number, run: () => void): () => void {
    return this.at(this.now + millis, run)
  }

  /** Delays the next event until the promises that the running one started have settled as far as they can. */
  awaitPromises(): void {
    this.#awaitsPromises = true
  }

  /** Time stands still until real work is done, so how long that takes changes nothing. */
  async hold<A>(work: Promise<A>): Promise<A> {
    this.#holds++
    try {
      return await work
    } finally {
      this.#holds--
      this.#start()
    }
  }

  stop(): void {
    this.isStopped = true
    this.#events.length = 0
  }

  #start(): void {
    if (this.#isRunning) return
    this.#isRunning = true
    this.#runAfterPromises()
  }

  /**
   * Continues after all pending microtasks. A `nextTick` from within a microtask does that, far cheaper than an
   * immediate.
   */
  #runAfterPromises(): void {
    if (this.#sinceTurn < EVENTS_PER_TURN) return void RESOLVED.then(this.#runOnNextTick)
    this.#sinceTurn = 0
    setImmediate(this.#run)
  }

  readonly #runOnNextTick = (): void => process.nextTick(this.#run)

  readonly #run = (): void => {
    this.#awaitsPromises = false
    this.#isRunning = this.#events.length > 0 && this.#holds === 0
    if (!this.#isRunning) return
    try {
      while (this.#events.length > 0 && !this.#awaitsPromises && this.#sinceTurn++ < EVENTS_PER_TURN) {
        const { at, run } = this.#pop()
        if (!run) continue
        this.now = at
        run()
      }
    } finally {
      this.#runAfterPromises()
    }
  }

  #push(event: Event): void {
    const events = this.#events
    let at = events.length
    for (; at > 0 && isBefore(event, events[(at - 1) >> 1]!); at = (at - 1) >> 1) events[at] = events[(at - 1) >> 1]!
    events[at] = event
  }

  #pop(): Event {
    const events = this.#events
    const first = events[0]!
    const last = events.pop()!
    if (first === last) return first
    let at = 0
    for (let child = 1; child < events.length; child = 2 * at + 1) {
      if (child + 1 < events.length && isBefore(events[child + 1]!, events[child]!)) child++
      if (!isBefore(events[child]!, last)) break
      events[at] = events[child]!
      at = child
    }
    events[at] = last
    return first
  }
}

const RESOLVED = Promise.resolve()
