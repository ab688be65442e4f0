/** A summary as Markdown, which reads well in a terminal too. */
import type { Summary, Verdict } from "./summary.ts"

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 })
const plain = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 })

export const formatFigure = (value: number): string => (value < 10_000 ? plain : compact).format(value)

const table = (rows: ReadonlyArray<ReadonlyArray<string>>, textColumns: number): string => {
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)))
  const line = (row: ReadonlyArray<string>) =>
    `| ${row.map((cell, column) => cell[column < textColumns ? "padEnd" : "padStart"](widths[column]!)).join(" | ")} |`
  const rule = widths.map((width, column) => (column < textColumns ? "-" : ":").padStart(width, "-"))
  return [rows[0]!, rule, ...rows.slice(1)].map(line).join("\n")
}

const figureTable = ({ figures, workloads }: Summary): string => {
  const columns = Object.keys(workloads).filter((name) => figures.some(({ workload }) => workload === name))
  const cell = (subject: string, workload: string): string => {
    const figure = figures.find((it) => it.subject === subject && it.workload === workload)
    if (figure === undefined) return ""
    return formatFigure(figure.median) + (figure.samples.length > 1 ? ` ±${Math.round(figure.spread * 100)}%` : "")
  }
  const subjects = [...new Set(figures.map(({ subject }) => subject))]
  const header = ["Subject", ...columns.map((name) => `${name}, ${workloads[name]!.unit}`)]
  return table([header, ...subjects.map((subject) => [subject, ...columns.map((name) => cell(subject, name))])], 1)
}

const verdictRow = ({ figure, against, value, atLeast, atMost, met }: Verdict): Array<string> => {
  const times = against ? "×" : ""
  const target = atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast}`
  return [
    figure.join(" "),
    against?.join(" ") ?? "",
    formatFigure(value) + times,
    target + times,
    met ? "met" : "MISSED",
  ]
}

export const toMarkdown = (name: string, summary: Summary): string =>
  [
    `## ${name}: ${summary.about}`,
    summary.figures.length > 0 && figureTable(summary),
    summary.verdicts.length > 0 &&
      table([["Figure", "Against", "Measured", "Target", "Verdict"], ...summary.verdicts.map(verdictRow)], 2),
    ...Object.entries(summary.missing).map(([subject, reason]) => `Not run: ${subject}. ${reason}`),
    ...summary.failures,
  ]
    .filter(Boolean)
    .join("\n\n")
