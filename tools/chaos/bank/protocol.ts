/** What passes between the tool and one run of the bank. */

/** Each run begins this many transfers. */
export const BATCH = 60

/** The program's argument, as JSON. */
export interface Shift {
  readonly options: object
  /** The first serial number that no earlier run may have sent. */
  readonly first: number
  /** How many transfers the earlier runs have had accepted. */
  readonly accepted: number
  /** The last run only audits, and closes. */
  readonly isLast: boolean
}

/** A line of the program's stdout, as JSON. */
export interface Accepted {
  readonly kind: "accepted"
  readonly serial: number
  readonly reply?: number | undefined
}
