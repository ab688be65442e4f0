/** Faults come in waves, each with one fault of every kind. */
import { setTimeout as sleep } from "node:timers/promises"
import { Dice } from "./Dice.ts"
import type { Fault } from "./faults.ts"

export interface RoundOptions {
  readonly seed: number
  /** Waves of faults, with one of each kind in each, go on until this has passed. */
  readonly seconds: number
  readonly silenceMillis: number
  /** Keeps to the faults whose names contain one of these. */
  readonly faults?: ReadonlyArray<string> | undefined
  log(line: string): void
}

interface Hooks {
  /** Whether something has gone wrong, so that more harm would only hide it. */
  isOver(): boolean
  beforeFault?(): unknown
}

/** Gives how often each fault has struck. All of them are mended by then. */
export const playWaves = async (
  lanes: ReadonlyArray<ReadonlyArray<Fault>>,
  { seed, seconds, silenceMillis, faults: wanted, log }: RoundOptions,
  { isOver, beforeFault }: Hooks,
): Promise<Record<string, number>> => {
  const all = lanes.flat().map(({ name }) => name)
  const unknown = wanted?.find((words) => !all.some((name) => name.includes(words)))
  if (unknown !== undefined) throw new Error(`No fault has "${unknown}" in its name. There are: ${all.join(", ")}.`)
  const isWanted = ({ name }: Fault) => wanted?.some((words) => name.includes(words)) ?? true
  const deadline = performance.now() + 1000 * seconds
  const faults: Record<string, number> = {}
  const runLane = async (lane: ReadonlyArray<Fault>, dice: Dice): Promise<void> => {
    for (const { name, strike } of dice.shuffle(lane.filter(isWanted))) {
      await sleep(dice.between(silenceMillis / 10, silenceMillis / 4))
      if (isOver()) return
      faults[name] = (faults[name] ?? 0) + 1
      beforeFault?.()
      await strike(dice, (target) => log(`${name}: ${target}`))
    }
  }
  for (let wave = 1; ; wave++) {
    await Promise.all(lanes.map((lane, at) => runLane(lane, new Dice(seed, `wave ${wave}, lane ${at}`))))
    if (isOver() || performance.now() > deadline) return faults
    // A calm, in which enough work gets done for a leak to show.
    await sleep(silenceMillis)
  }
}
