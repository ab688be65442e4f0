/** The processes that may hold members, as a coordinator keeps them in the lease for its successor. */
import { Shape } from "#core/wire"
import type { Address } from "../Carrier.ts"

const { array, integer, literal, string, struct } = Shape

const VERSION = 1

/** A copy's processes are its replica and the hosts that it launched. The rest have the empty name. */
const shape = struct({
  version: literal(VERSION),
  copies: array(struct({ name: string, processes: array(integer(0)) })),
})

type Stored = Shape.Type<typeof shape>

/** Why the roster of a lease cannot be used, if that is so. */
export const rosterProblem = (stored: unknown): string | undefined => {
  const problem = stored === undefined ? undefined : shape.problem(stored, "roster")
  return (
    problem &&
    `The store's lease is of a later release of Tutti, or is damaged: ${problem} Run the release that wrote it.`
  )
}

export class StoredRoster {
  /** The copy of each process. */
  readonly copies = new Map<Address, string>()

  constructor(stored: unknown) {
    const problem = rosterProblem(stored)
    if (problem !== undefined) throw new Error(problem)
    for (const { name, processes } of (stored as Stored | undefined)?.copies ?? [])
      for (const address of processes) this.copies.set(address, name)
  }

  /** It is put in this form only when the lease is written, so that many changes cost one pass. */
  toJSON(): Stored {
    const groups = new Map<string, Array<Address>>()
    for (const [address, name] of this.copies) if (!groups.get(name)?.push(address)) groups.set(name, [address])
    return { version: VERSION, copies: Array.from(groups, ([name, processes]) => ({ name, processes })) }
  }
}
