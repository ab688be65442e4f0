import type { Cancel } from "../../base/Cancel.ts"
import type { Node } from "../../kernel/Node.ts"
import type { Terminal } from "../../kernel/Platform.ts"

export interface Progress {
  readonly done: number
  /** Unknown until a source with no length has ended. */
  readonly total: number | undefined
  readonly etaMillis: number | undefined
  /** How many of `done` came from a checkpoint, if any did. */
  readonly restored?: number
}

/** `restored` counts the items that came from a checkpoint. */
export type Tally = Pick<Progress, "done" | "total"> & { readonly restored: number }

/** As often as an eye can follow. */
const REDRAW_MILLIS = 100

/** A log file should not fill up with progress. */
const LINE_MILLIS = 5000

const MAX_BAR_COLUMNS = 30

const count = (value: number): string => Math.round(value).toLocaleString("en-US")

const clock = (millis: number): string => {
  const seconds = Math.round(millis / 1000)
  if (seconds < 60) return `${seconds}s`
  const minutes = Math.floor(seconds / 60)
  return minutes < 60 ? `${minutes}m ${seconds % 60}s` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`
}

/** How long the rest will take, at the pace so far. */
export const etaOf = ({ done, total, restored }: Tally, millis: number): number | undefined =>
  total === done
    ? 0
    : total === undefined || done === restored
      ? undefined
      : (millis * (total - done)) / (done - restored)

/** One line of progress. With `columns`, it has a bar and fits a terminal of that width. */
export const progressLine = (
  name: string,
  { done, total, etaMillis }: Progress,
  millis: number,
  columns?: number,
  restored = 0,
): string => {
  const rate = millis > 0 ? (1000 * (done - restored)) / millis : 0
  const share = total ? done / total : 1
  const figures = [
    total === undefined ? count(done) : `${count(done)}/${count(total)} (${Math.floor(100 * share)}%)`,
    `${rate < 10 ? rate.toFixed(1) : count(rate)}/s`,
    done === total ? `in ${clock(millis)}` : `ETA ${etaMillis === undefined ? "?" : clock(etaMillis)}`,
  ].join("  ")
  if (columns === undefined) return `${name}: ${figures}`
  const width =
    total === undefined ? 0 : Math.max(0, Math.min(MAX_BAR_COLUMNS, columns - name.length - figures.length - 3))
  const filled = Math.floor(width * share)
  return `${name} ${"█".repeat(filled)}${"░".repeat(width - filled)} ${figures}`.slice(0, columns - 1)
}

const draw = (terminal: Terminal, line: string, isLast: boolean): void =>
  terminal.write("stderr", terminal.columns() === undefined ? `${line}\n` : `\r${line}\x1b[K${isLast ? "\n" : ""}`)

/** Reports how an operation goes: at intervals, and once at its end. */
export class ProgressReport {
  readonly #node: Node
  readonly #report: (isLast: boolean) => void
  readonly #intervalMillis: number
  #stopTimer: Cancel = () => {}

  /** `onThrow` hears of a callback that throws. */
  constructor(
    node: Node,
    name: string,
    to: true | ((progress: Progress) => void),
    read: () => Tally,
    onThrow: (thrown: unknown) => void,
  ) {
    const { terminal } = node.platform
    const began = node.now()
    this.#node = node
    this.#intervalMillis = to === true && terminal.columns() === undefined ? LINE_MILLIS : REDRAW_MILLIS
    this.#report = (isLast) => {
      const { done, total, restored } = read()
      const millis = node.now() - began
      const etaMillis = etaOf({ done, total, restored }, millis)
      try {
        if (to === true)
          draw(terminal, progressLine(name, { done, total, etaMillis }, millis, terminal.columns(), restored), isLast)
        else to({ done, total, etaMillis, ...(restored > 0 && { restored }) })
      } catch (thrown) {
        onThrow(thrown)
      }
    }
    this.#reportLater()
  }

  end(): void {
    this.#stopTimer()
    this.#report(true)
  }

  #reportLater(): void {
    this.#stopTimer = this.#node.after(this.#intervalMillis, () => {
      this.#reportLater()
      this.#report(false)
    })
  }
}
