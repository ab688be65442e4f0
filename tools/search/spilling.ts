/** What a run's memory limit is, and what it must not leave behind. */
import * as Effect from "effect/Effect"
import type { Cluster } from "tutti"
import { CurrentSimulation } from "../../libs/testing/dist/simulation/Simulation.js"
import type { Dice } from "./Dice.ts"
import { journal } from "./Journal.ts"

/** Below the largest ballast, room for a few, or no limit. */
export const memoryLimit = (dice: Dice): { readonly memoryLimit?: number } =>
  dice.pick([{ memoryLimit: 200_000 }, { memoryLimit: 2_000_000 }, {}])

/** For a cluster at rest. */
export const inspectMemory = Effect.fnUntraced(function* (nodes: ReadonlyArray<Cluster.NodeStats>) {
  const { spillFiles } = (yield* CurrentSimulation)!
  for (const { id, heldBytes, spilledBytes } of nodes) {
    journal.check(heldBytes === 0, () => `Node ${id} is left with ${heldBytes} bytes of held values.`)
    journal.check(spilledBytes === 0 && !spillFiles.open.has(id), () => `Node ${id} is left with a spill file.`)
  }
})
