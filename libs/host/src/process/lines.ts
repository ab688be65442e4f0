import type { Readable } from "node:stream"

/** A longer line is passed on in pieces, so that output with no line breaks cannot fill the memory. */
const MAX_LINE_CHARACTERS = 2 ** 20

/** Reads a stream to its end in whole lines. It reads on when `use` is done, so a slow reader holds the writer back. */
export const readLines = async (
  stream: Readable,
  use: (lines: ReadonlyArray<string>) => void | Promise<void>,
): Promise<void> => {
  let unfinished = ""
  try {
    for await (const chunk of stream.setEncoding("utf8")) {
      const lines = String(chunk).split("\n")
      lines[0] = unfinished + lines[0]
      unfinished = lines.pop() ?? ""
      if (unfinished.length >= MAX_LINE_CHARACTERS) {
        lines.push(unfinished)
        unfinished = ""
      }
      if (lines.length > 0) await use(lines)
    }
  } catch (error) {
    if (!stream.destroyed) throw error
  }
  if (unfinished) await use([unfinished])
}

/** Enough for the cause of a crash, and little enough for an error's message. */
const TAIL_LINES = 20
const TAIL_LINE_CHARACTERS = 400

/** A frame of a native stack trace. Dozens of them follow the one line that says what happened. */
const NATIVE_FRAME = /^\s*\d+: 0x[0-9a-f]+/

/** The last lines that a process wrote. */
export class Tail {
  #lines: ReadonlyArray<string> = []

  add(lines: ReadonlyArray<string>): void {
    const telling = lines.filter((line) => line.trim() !== "" && !NATIVE_FRAME.test(line)).slice(-TAIL_LINES)
    this.#lines = [...this.#lines, ...telling.map((line) => line.slice(0, TAIL_LINE_CHARACTERS))].slice(-TAIL_LINES)
  }

  get text(): string | undefined {
    return this.#lines.join("\n") || undefined
  }
}
