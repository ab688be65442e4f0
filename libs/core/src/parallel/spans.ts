import type { Span } from "../protocol/parallel.ts"

/** What is left of a span without some offsets, in order. Offsets outside it are ignored. */
export const spansAround = (offsets: Iterable<number>, { from, to }: Span): Array<Span> => {
  const spans: Array<Span> = []
  const gaps = [...offsets].filter((offset) => offset >= from && offset < to).sort((a, b) => a - b)
  let next = from
  for (const end of [...gaps, to]) {
    if (end > next) spans.push({ from: next, to: end })
    next = end + 1
  }
  return spans
}
