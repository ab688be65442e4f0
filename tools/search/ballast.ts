/** Bytes that travel with a value, so that the tiny and the huge pass each other on the same links. */
import type { Dice } from "./Dice.ts"
import { journal } from "./Journal.ts"

/** It names its own size, so that whoever gets it can check it. */
export type Ballast = { readonly size: number; readonly bytes: Uint8Array } | undefined

/** Past the sizes at which a stream splits a value, a result stays on its worker, an input is moved, and a packet is full. */
const SIZES = [1, 300, 5000, 40_000, 70_000, 270_000, 1_500_000]

/** A prime period, so that pieces which have changed places do not look alike. */
const PATTERN = Uint8Array.from({ length: Math.max(...SIZES) }, (_, at) => at % 251)

export const ballast = (dice: Dice, share = journal.ballastShare): Ballast => {
  if (!dice.chance(share)) return undefined
  const size = dice.pick(SIZES)
  return { size, bytes: PATTERN.slice(0, size) }
}

export const heaviest = (): Ballast => ({ size: PATTERN.length, bytes: PATTERN })

export const checkBallast = (ballast: Ballast, what: string): void =>
  journal.check(
    !ballast || Buffer.compare(ballast.bytes, PATTERN.subarray(0, ballast.size)) === 0,
    () => `The ${ballast!.size} bytes of ${what} arrived changed.`,
  )
