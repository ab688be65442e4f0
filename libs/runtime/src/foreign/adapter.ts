/** A thread that was started to be the adapter of a worker in another language. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { GuestSeat } from "tutti/host/threads"
import type { Seat, WorkerSettings } from "tutti/plugin"
import { type CodeSource, joinAsWorker, type Node, openWorker, Voice } from "#core"
import { Adapter } from "#core/foreign"
import { nodePlatform } from "../platform.ts"
import { guestEnvironment, startChild } from "./child.ts"

/** Enough for a traceback, and little enough for an error's message. */
const QUOTED_CHARACTERS = 4000

/** How long a guest that is no longer needed has for its exit handlers. It fits in the least that closing allows. */
const FAREWELL_MILLIS = 750

/** Most of a start that takes longer is a large import, and whoever waits for it should see what it prints. */
const QUIET_START_MILLIS = 5000

type Written = readonly [stream: "stdout" | "stderr", text: string]

/** Holds back what a guest writes as it starts, so that a failed start is told once, in its error. */
class GuestOutput {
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

  /** The last of what the controller has not seen. */
  get unseen(): string | undefined {
    const held = this.#held?.map(([, text]) => text).join("") ?? ""
    return (this.#unforwarded + held).slice(-QUOTED_CHARACTERS).trim() || undefined
  }

  write(...[stream, text]: Written): void {
    this.#heldCharacters += text.length
    if (this.#heldCharacters > 16 * QUOTED_CHARACTERS) this.release()
    if (this.#held) return void this.#held.push([stream, text])
    const { keepsOutput, forwardOutput } = this.#settings
    if (keepsOutput) process[stream].write(text)
    if (forwardOutput && !keepsOutput) this.#node.part(Voice).write(stream, text)
    else this.#unforwarded = (this.#unforwarded + text).slice(-QUOTED_CHARACTERS)
  }

  release(): void {
    const held = this.#held
    this.#held = undefined
    for (const written of held ?? []) this.write(...written)
  }
}

export const runAdapter = (seat: Seat, guest: GuestSeat, code: CodeSource): Node => {
  let onExit: (() => void) | undefined
  const child = startChild(guest.command, guestEnvironment(process.env, guest.sharers), {
    data: (chunk) => adapter.session.receive(chunk),
    output: (stream, text) => output.write(stream, text),
    ended(reason) {
      guest.report({ pid: undefined, loss: onExit ? undefined : { reason, output: output.unseen } })
      if (onExit) onExit()
      else process.exit(1)
    },
  })
  guest.report({ pid: child.pid })
  const node = openWorker(seat, { ...nodePlatform(code, Context.empty()), pid: child.pid ?? process.pid })
  const output = new GuestOutput(node, seat.settings)
  const adapter = new Adapter(node, {
    write: child.write,
    ready() {
      output.release()
      joinAsWorker(node)
    },
  })
  const dismiss = Effect.callback<void>((resume) => {
    onExit = () => resume(Effect.void)
    child.close()
    setTimeout(child.kill, FAREWELL_MILLIS)
  })
  // The first finalizer runs last, when actors have stopped.
  Effect.runSync(Scope.addFinalizer(node.scope, dismiss))
  return node
}
