import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import type { Node } from "../node/Node.ts"
import { unseal } from "../wire/codec.ts"
import { type Sealed, sizeOf } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"

export type StreamName = "stdout" | "stderr"

/** A worker's Effect log, on its way to the controller's loggers. */
export interface LogRecord {
  readonly level: LogLevel.Severity
  readonly message: ReadonlyArray<unknown>
  readonly annotations: Readonly<Record<string, unknown>>
}

/** A line that grows beyond this is shown in pieces. */
const MAX_LINE_CHARACTERS = 64 * 1024

/** What an error quotes of a lost worker's output. */
const LAST_CHARACTERS = 500

/** What a message of output counts for against `limits.outputBytes`. An empty one takes memory too. */
export const outputBytes = (payload: Sealed): number =>
  256 + (typeof payload === "string" ? payload.length : sizeOf(payload))

interface Written {
  shown: number
  confirmed: number
  stdout: string
  stderr: string
  last: string
}

/** Shows workers' output on the controller, in whole lines. */
export class Output {
  readonly #node: Node
  readonly #written = new Map<WorkerId, Written>()

  constructor(node: Node) {
    this.#node = node
  }

  write(worker: WorkerId, stream: StreamName, text: string): void {
    const written = this.#count(worker, text)
    written.last = (written.last + text.slice(-LAST_CHARACTERS)).slice(-LAST_CHARACTERS)
    const lines = (written[stream] + text).split("\n")
    written[stream] = lines.at(-1)!.length > MAX_LINE_CHARACTERS ? "" : lines.pop()!
    this.#show(worker, stream, lines)
  }

  log(worker: WorkerId, record: Sealed): void {
    this.#count(worker, record)
    const { level, message, annotations } = unseal(record) as LogRecord
    this.#node.fork(Effect.annotateLogs(Effect.logWithLevel(level)(...message), { ...annotations, worker }))
  }

  /** Shows what a worker left unfinished, and returns the last that it wrote. */
  end(worker: WorkerId): string | undefined {
    const written = this.#written.get(worker)
    this.#written.delete(worker)
    for (const stream of ["stdout", "stderr"] as const)
      if (written?.[stream]) this.#show(worker, stream, [written[stream]])
    return written?.last.trim() || undefined
  }

  /** The worker may be blocked on its output, so it is told through its ledger. */
  #count(worker: WorkerId, payload: Sealed): Written {
    const written = this.#written.get(worker) ?? { shown: 0, confirmed: 0, stdout: "", stderr: "", last: "" }
    this.#written.set(worker, written)
    written.shown += outputBytes(payload)
    if (written.shown - written.confirmed >= this.#node.limits.outputBytes / 4) {
      written.confirmed = written.shown
      this.#node.signal(worker, ["shown", written.shown])
    }
    return written
  }

  #show(worker: WorkerId, stream: StreamName, lines: ReadonlyArray<string>): void {
    if (lines.length > 0)
      this.#node.platform.terminal.write(stream, lines.map((line) => `From worker ${worker}: ${line}\n`).join(""))
  }
}
