/**
 * Whether a reader stays awake for the next record. It keeps an account: a record that comes in time saves a waking, and
 * any other linger has wasted its time. So an idle thread never spins, nor does one on a machine that is full, where a
 * lingering reader keeps its peer from the core or loses its own. No I/O.
 */

/** About what a sleeping peer takes to wake and to answer. */
const LINGER_MILLIS = 0.06

/** What a waking costs the two threads. */
const SAVED_MILLIS = 0.02

/** Each waking adds this much, which pays for trying again now and then. */
const ALLOWANCE_MILLIS = 0.001

/** Bounds the balance both ways, so that one pause neither ends a good spell nor rules out the next. */
const MAX_BALANCE_MILLIS = 3

export class Linger {
  isOn = false
  #began = 0
  #balance = 0

  /** The reader has handled some records. */
  begin(now: number): void {
    this.isOn = this.#balance >= 0
    this.#began = now
    if (!this.isOn) this.#balance += ALLOWANCE_MILLIS
  }

  looked(now: number, hasFound: boolean): void {
    const spent = now - this.#began
    if (spent <= LINGER_MILLIS && !hasFound) return
    this.isOn = false
    const balance = this.#balance + (spent <= LINGER_MILLIS ? SAVED_MILLIS : -spent)
    this.#balance = Math.max(-MAX_BALANCE_MILLIS, Math.min(balance, MAX_BALANCE_MILLIS))
  }
}
