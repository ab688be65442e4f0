/** What a fault is, and how long one lasts. */
import * as Effect from "effect/Effect"
import type { Cluster } from "tutti"
import { TestCluster } from "tutti/testing"
import type { Dice } from "./Dice.ts"
import type { Severity } from "./Journal.ts"

/** Short, so that a run with a silent death takes few ticks. */
export const SILENCE_MILLIS = 3000

/** It is done to one node, and may concern another. */
export type Fault = (worker: number, other: number, dice: Dice) => Effect.Effect<unknown, unknown, Cluster.Cluster>

export const lasting = (fault: TestCluster.Fault, millis: number) =>
  Effect.andThen(fault, Effect.andThen(Effect.sleep(millis), TestCluster.heal))

/** Even four of these in a row leave most of the heartbeats of one silence. */
export const briefly = (fault: TestCluster.Fault, dice: Dice) => lasting(fault, dice.millis(SILENCE_MILLIS / 12))

/** From just short of the silence to well past it, so that a worker may come back as it is given up on, or after. */
export const tooLong = (fault: TestCluster.Fault, dice: Dice) =>
  lasting(fault, (SILENCE_MILLIS * dice.between(70, 200)) / 100)

export type Faults = Record<Severity, Record<string, Fault>>
