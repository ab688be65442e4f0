import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import type { WorkerId } from "../base/ids.ts"
import { deserialize } from "../codec/codec.ts"
import { type Serialized, sizeOf } from "../codec/Payload.ts"
import type { Component } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import type { StreamName } from "../protocol/observe.ts"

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
export const outputBytes = (payload: Serialized): number =>
  256 + (typeof payload === "string" ? payload.length : sizeOf(payload))

const STREAMS = ["stdout", "stderr"] as const

interface Written {
  /** Bytes that the worker has sent. */
  received: number
  /** Of those, the bytes that it has been told are shown. */
  confirmed: number
  /** The streams that the unconfirmed bytes went to, apart from those that a flush is under way for. */
  readonly unflushed: Set<StreamName>
  isFlushing: boolean
  stdout: string
  stderr: string
  last: string
}

const nothingWritten = (): Written => ({
  received: 0,
  confirmed: 0,
  unflushed: new Set(),
  isFlushing: false,
  stdout: "",
  stderr: "",
  last: "",
})

/**
 * Shows workers' output on the controller, in whole lines. A worker stays within `limits.outputBytes` of what it is told
 * has been shown, and output counts as shown only when the stream's reader has taken it. So a slow reader holds the
 * worker back, and nothing piles up here.
 */
export class Output implements Component {
  readonly #node: Node
  readonly #written = new Map<WorkerId, Written>()

  constructor(node: Node) {
    this.#node = node
  }

  write(worker: WorkerId, stream: StreamName, text: string): void {
    const written = this.#count(worker, text, [stream])
    written.last = (written.last + text.slice(-LAST_CHARACTERS)).slice(-LAST_CHARACTERS)
    const lines = (written[stream] + text).split("\n")
    written[stream] = lines.at(-1)!.length > MAX_LINE_CHARACTERS ? "" : lines.pop()!
    this.#show(worker, stream, lines)
    this.#confirmWhenShown(worker, written)
  }

  log(worker: WorkerId, record: Serialized): void {
    // The program's loggers may write to either stream.
    const written = this.#count(worker, record, STREAMS)
    const { level, message, annotations } = deserialize(record) as LogRecord
    this.#node.fork(Effect.annotateLogs(Effect.logWithLevel(level)(...message), { ...annotations, worker }))
    this.#confirmWhenShown(worker, written)
  }

  /** Lets every worker write its limit once more, so that a slow reader does not cost the last words of one that leaves. */
  makeRoom(): void {
    for (const [worker, written] of this.#written) this.#confirm(worker, written, written.received)
  }

  /** Shows what a worker left unfinished, and returns the last that it wrote. */
  end(worker: WorkerId): string | undefined {
    const written = this.#written.get(worker)
    this.#written.delete(worker)
    for (const stream of STREAMS) if (written?.[stream]) this.#show(worker, stream, [written[stream]])
    return written?.last.trim() || undefined
  }

  peerLost(worker: WorkerId): void {
    this.end(worker)
  }

  #count(worker: WorkerId, payload: Serialized, streams: ReadonlyArray<StreamName>): Written {
    const written = this.#written.get(worker) ?? nothingWritten()
    this.#written.set(worker, written)
    written.received += outputBytes(payload)
    for (const stream of streams) written.unflushed.add(stream)
    return written
  }

  /** A quarter of the limit at a time, which takes few signals and keeps the worker going. */
  #confirmWhenShown(worker: WorkerId, written: Written): void {
    const { received, confirmed, unflushed, isFlushing } = written
    if (isFlushing || received - confirmed < this.#node.limits.outputBytes / 4) return
    const streams = [...unflushed]
    unflushed.clear()
    written.isFlushing = true
    this.#whenFlushed(streams, () => {
      written.isFlushing = false
      if (this.#node.isClosed || !this.#written.has(worker)) return
      this.#confirm(worker, written, received)
      this.#confirmWhenShown(worker, written)
    })
  }

  #whenFlushed([first, ...rest]: ReadonlyArray<StreamName>, done: () => void): void {
    const { terminal } = this.#node.platform
    if (first && terminal.whenFlushed) terminal.whenFlushed(first, () => this.#whenFlushed(rest, done))
    else done()
  }

  /** The worker may be blocked on its output, so it is told through its shared progress record. */
  #confirm(worker: WorkerId, written: Written, bytes: number): void {
    if (bytes <= written.confirmed) return
    written.confirmed = bytes
    this.#node.signal(worker, ["shown", bytes])
  }

  #show(worker: WorkerId, stream: StreamName, lines: ReadonlyArray<string>): void {
    if (lines.length > 0)
      this.#node.platform.terminal.write(stream, lines.map((line) => `From worker ${worker}: ${line}\n`).join(""))
  }
}
