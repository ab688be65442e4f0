/** Soon enough that a passing fault costs little, and seldom enough that a lasting one costs no CPU. */
const FIRST_PAUSE_MILLIS = 50
const MAX_PAUSE_MILLIS = 30_000

/** The pause before another try at something that is never given up, after that many failures in a row. */
export const patienceAfter = (failures: number): number =>
  Math.min(FIRST_PAUSE_MILLIS * 2 ** (failures - 1), MAX_PAUSE_MILLIS)
