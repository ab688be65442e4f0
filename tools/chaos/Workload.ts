/** The loads of one program, side by side until its stdin closes. It fails at the first wrong result. */
import { Duration, Effect, Schedule } from "effect"
import type { Cluster, TuttiError } from "tutti"
import { Dice } from "./Dice.ts"
import type { Load } from "./loads.ts"
import { HANG_MILLIS, type Plan, type Report, type Tally } from "./protocol.ts"

/** Between two pieces of one load. It leaves most of the machine to the faults and their repair. */
export const REST_MILLIS = 100

export const report = (report: Report) => Effect.sync(() => console.log(JSON.stringify(report)))

const isLoss = (error: unknown): boolean => {
  const { _tag, cause } = (error ?? {}) as Partial<TuttiError>
  return _tag === "WorkerLost" || (_tag === "ChannelFailed" && isLoss(cause))
}

type Work = Effect.Effect<unknown, TuttiError, Cluster.Cluster>

export class Workload {
  readonly tally: Tally = {}
  /** One piece of each load. */
  readonly once: Work
  /** Each load, over and over. */
  readonly run: Work
  #isOver = false

  constructor(loads: Record<string, Load>, plan: Plan) {
    const pieces = Object.entries(loads).map(([name, load]) => ({ ...load, piece: this.#pieceOf(name, load, plan) }))
    const together = { concurrency: "unbounded" } as const
    this.once = Effect.forEach(pieces, ({ piece }) => piece, together)
    this.run = Effect.forEach(pieces, ({ piece, restMillis = REST_MILLIS }) => this.repeat(piece, restMillis), together)
    process.stdin.resume().once("end", () => (this.#isOver = true))
  }

  repeat(work: Work, restMillis: number): Work {
    return Effect.repeat(work, { schedule: Schedule.spaced(restMillis), until: () => this.#isOver })
  }

  #pieceOf(name: string, { make, mayBeLost }: Load, plan: Plan): Work {
    const counts = (this.tally[name] = { right: 0, lost: 0, longestSeconds: 0 })
    return Effect.scoped(make(new Dice(plan.seed, name), plan)).pipe(
      Effect.map(() => counts.right++),
      Effect.catch((error) => (mayBeLost && isLoss(error) ? Effect.succeed(counts.lost++) : Effect.fail(error))),
      Effect.timed,
      Effect.flatMap(([took]) => {
        const seconds = Math.round(Duration.toSeconds(took))
        counts.longestSeconds = Math.max(counts.longestSeconds, seconds)
        return 1000 * seconds > plan.silenceMillis
          ? Effect.logInfo(`One of the ${name} took ${seconds} s.`)
          : Effect.void
      }),
      Effect.timeoutOrElse({ duration: HANG_MILLIS, orElse: () => Effect.die(new Error(`One of the ${name} hangs.`)) }),
      Effect.tapCause(() => Effect.logError(`One of the ${name} went wrong.`)),
    )
  }
}
