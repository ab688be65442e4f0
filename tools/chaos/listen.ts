/** Following a program from outside. */
import { createInterface } from "node:readline"
import { setTimeout as sleep } from "node:timers/promises"
import type { Child } from "../../libs/transport-nats/test/processes.ts"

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

/** Rejects if the work takes longer. `complaint` is completed by "after so many seconds". */
export const within = <A>(millis: number, complaint: string, work: Promise<A>): Promise<A> => {
  const overtime = sleep(millis, undefined, { ref: false }).then(() => {
    throw new Error(`${complaint} after ${millis / 1000} s.`)
  })
  return Promise.race([work, overtime])
}
