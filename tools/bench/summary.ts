/** Turns samples into medians, spreads and verdicts on targets. */
import type { Cell, Suite, Target } from "./Suite.ts"
import type { Samples } from "./sample.ts"

export interface Figure {
  readonly subject: string
  readonly workload: string
  readonly median: number
  /** Half the range of the samples, as a share of their median. */
  readonly spread: number
  readonly samples: ReadonlyArray<number>
}

export interface Verdict extends Omit<Target, "against"> {
  /** The best of the figures that it is held against. */
  readonly against: Cell | undefined
  readonly value: number
  readonly met: boolean
}

export interface Summary extends Pick<Suite, "about" | "workloads">, Omit<Samples, "figures"> {
  readonly figures: ReadonlyArray<Figure>
  /** Only for targets whose figures were measured. */
  readonly verdicts: ReadonlyArray<Verdict>
}

const figureOf = (subject: string, workload: string, samples: ReadonlyArray<number>): Figure => {
  const sorted = samples.toSorted((a, b) => a - b)
  const median = (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2
  return { subject, workload, median, spread: (sorted.at(-1)! - sorted[0]!) / 2 / (median || 1), samples }
}

export const summarise = ({ about, workloads, targets }: Omit<Suite, "subjects">, samples: Samples): Summary => {
  const figures = Object.entries(samples.figures).flatMap(([subject, row]) =>
    Object.entries(row).map(([workload, values]) => figureOf(subject, workload, values)),
  )
  const at = ([subject, workload]: Cell) => figures.filter((it) => it.subject === subject && it.workload === workload)

  const judge = (target: Target): Array<Verdict> => {
    const [own] = at(target.figure)
    const sign = workloads[target.figure[1]]?.better === "lower" ? 1 : -1
    const best = target.against?.flatMap(at).toSorted((a, b) => sign * (a.median - b.median))[0]
    if (own === undefined || (target.against && best === undefined)) return []
    const value = own.median / (best?.median ?? 1)
    const met = value >= (target.atLeast ?? -Infinity) && value <= (target.atMost ?? Infinity)
    return [{ ...target, against: best && [best.subject, best.workload], value, met }]
  }
  return { about, workloads, ...samples, figures, verdicts: targets.flatMap(judge) }
}
