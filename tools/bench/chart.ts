/** Summaries as an SVG: a panel of bars for each workload, the best first. */
import type { Workload } from "./Suite.ts"
import type { Figure, Summary } from "./summary.ts"
import { formatFigure } from "./tables.ts"

/** In pixels. */
const PANEL = { width: 440, margin: 16, title: 30, row: 18, label: 170, bar: 200 }
const PANELS_ACROSS = 2

const colourOf = (subject: string): string =>
  subject.startsWith("tutti") ? "#0b6bcb" : subject.startsWith("floor") ? "#c9ced6" : "#6b7480"

const text = (x: number, y: number, content: string, attributes = ""): string =>
  `<text x="${x}" y="${y}" ${attributes}>${content.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}</text>`

const panel = (name: string, { unit, better }: Workload, figures: ReadonlyArray<Figure>): Array<string> => {
  const largest = Math.max(...figures.map(({ median }) => median)) || 1
  const bars = figures
    .toSorted((a, b) => (better === "lower" ? a.median - b.median : b.median - a.median))
    .flatMap(({ subject, median }, index) => {
      const y = PANEL.title + index * PANEL.row
      const length = Math.max(1, Math.round((median / largest) * PANEL.bar))
      return [
        text(PANEL.label - 6, y + 11, subject, 'text-anchor="end"'),
        `<rect x="${PANEL.label}" y="${y}" width="${length}" height="${PANEL.row - 4}" fill="${colourOf(subject)}"/>`,
        text(PANEL.label + length + 6, y + 11, formatFigure(median)),
      ]
    })
  return [text(0, 16, `${name}: ${unit}, ${better} is better`, 'font-weight="bold"'), ...bars]
}

export const toSvg = (summaries: ReadonlyArray<Summary>): string => {
  const bottoms = Array<number>(PANELS_ACROSS).fill(PANEL.margin)
  const panels = summaries.flatMap(({ workloads, figures }) =>
    Object.entries(workloads).flatMap(([name, workload]) => {
      const own = figures.filter((figure) => figure.workload === name)
      if (own.length === 0) return []
      const top = Math.min(...bottoms)
      const column = bottoms.indexOf(top)
      bottoms[column] = top + PANEL.title + own.length * PANEL.row + PANEL.margin
      return [
        `<g transform="translate(${PANEL.margin + column * PANEL.width} ${top})">`,
        ...panel(name, workload, own),
        "</g>",
      ]
    }),
  )
  const size = `width="${PANELS_ACROSS * PANEL.width + PANEL.margin}" height="${Math.max(...bottoms)}"`
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#1c2128">`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...panels,
    "</svg>\n",
  ].join("\n")
}
