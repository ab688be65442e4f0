/** Following a program from outside. */
import { createInterface } from "node:readline"
import { setTimeout as sleep } from "node:timers/promises"
import type { Child } from "../../libs/transport-nats/test/processes.ts"
import type { Machine } from "./network.ts"

/** Gives `hear` each report that the program prints as a line of JSON, and `log` every other line. */
export const listen = <Report>(
  { process }: Child,
  hear: (report: Report) => void,
  log: (line: string) => void,
): void => {
  createInterface({ input: process.stderr! }).on("line", log)
  createInterface({ input: process.stdout! }).on("line", (line) =>
    line.startsWith('{"kind"') ? hear(JSON.parse(line)) : log(line),
  )
}

export const isRunning = ({ process }: Child): boolean => process.exitCode === null && process.signalCode === null

const LAST_LINES = 15

export const lastWords = (processes: ReadonlyArray<{ machine: Machine; child: Child }>): string =>
  processes
    .map(({ machine, child }) => `--- ${machine.label}\n${child.output.split("\n").slice(-LAST_LINES).join("\n")}`)
    .join("")

/** Rejects if the work takes longer. `complaint` is completed by "after so many seconds". */
export const within = <A>(millis: number, complaint: string, work: Promise<A>): Promise<A> => {
  const overtime = sleep(millis, undefined, { ref: false }).then(() => {
    throw new Error(`${complaint} after ${millis / 1000} s.`)
  })
  return Promise.race([work, overtime])
}
