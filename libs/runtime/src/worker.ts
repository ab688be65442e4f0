/** A thread that was started to be a worker. */
import { StringDecoder } from "node:string_decoder"
import * as Context from "effect/Context"
import { guestSeat } from "tutti/host/threads"
import type { Seat } from "tutti/plugin"
import { type Node, startWorker, Voice, warnOfOptionsThrough } from "#core"
import type { FileCode } from "./code.ts"
import { nodePlatform } from "./platform.ts"

/** Node's own forwarding needs both event loops to be free, and loses what a thread wrote just before it died. */
const captureOutput = (node: Node, isForwarded: boolean): void => {
  const voice = node.part(Voice)
  voice.mayBlock = true
  for (const stream of ["stdout", "stderr"] as const) {
    const decoder = new StringDecoder()
    process[stream].write = (chunk: string | Uint8Array, ...rest: Array<unknown>): boolean => {
      if (isForwarded) voice.write(stream, typeof chunk === "string" ? chunk : decoder.write(chunk))
      const done = rest.at(-1)
      if (typeof done === "function") process.nextTick(done)
      return true
    }
  }
}

export const runWorker = async (seat: Seat, code: FileCode): Promise<void> => {
  const guest = guestSeat()
  const node = guest
    ? (await import("./foreign/adapter.ts")).runAdapter(seat, guest, code)
    : startWorker(seat, nodePlatform(code, Context.empty()))
  warnOfOptionsThrough(node)
  code.start.warn = (message) => node.warn(message)
  if (!seat.settings.keepsOutput) captureOutput(node, seat.settings.forwardOutput)
  // The answers of calls that ended earlier in this turn must not go down with a task that exits.
  process.on("exit", () => node.flushAll())
}
