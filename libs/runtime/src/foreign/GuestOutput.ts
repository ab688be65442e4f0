import type { WorkerSettings } from "tutti/plugin"
import { LogForwarder, type Node } from "#core"

/** Enough for a traceback, and little enough for an error's message. */
const QUOTED_CHARACTERS = 4000

/**
 * How long a starting guest's output is held back. A slower start is usually a large import, whose output is useful.
 */
const QUIET_START_MILLIS = 5000

/** Past this, what is held back is shown, so that a start which prints without end needs no more memory. */
const MAX_HELD_CHARACTERS = 64_000

type Written = readonly [stream: "stdout" | "stderr", text: string]

/** Holds back what a guest writes as it starts, so that a failed start is told once, in its error. */
export class GuestOutput {
  readonly #node: Node
  readonly #settings: WorkerSettings
  #held: Array<Written> | undefined = []
  #heldCharacters = 0
  #unforwarded = ""

  constructor(node: Node, settings: WorkerSettings) {
    this.#node = node
    this.#settings = settings
    node.after(QUIET_START_MILLIS, () => this.release())
  }

  /** The tail of the output that was never shown, to quote in an error. */
  get unseen(): string | undefined {
    const held = this.#held?.map(([, text]) => text).join("") ?? ""
    return (this.#unforwarded + held).slice(-QUOTED_CHARACTERS).trim() || undefined
  }

  write(...[stream, text]: Written): void {
    this.#heldCharacters += text.length
    if (this.#heldCharacters > MAX_HELD_CHARACTERS) this.release()
    if (this.#held) return void this.#held.push([stream, text])
    const { keepsOutput, forwardOutput } = this.#settings
    if (keepsOutput) process[stream].write(text)
    if (forwardOutput && !keepsOutput) this.#node.get(LogForwarder).write(stream, text)
    else this.#unforwarded = (this.#unforwarded + text).slice(-QUOTED_CHARACTERS)
  }

  release(): void {
    const held = this.#held
    this.#held = undefined
    for (const written of held ?? []) this.write(...written)
  }
}
