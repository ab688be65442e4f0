import * as Cause from "effect/Cause"
import type * as Logger from "effect/Logger"
import type * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import { serialize } from "../codec/codec.ts"
import type { Serialized } from "../codec/Payload.ts"
import { type LogRecord, outputBytes } from "../control/Output.ts"
import type { Node } from "../kernel/Node.ts"
import { portableCause, report } from "../kernel/outcome.ts"
import { tell } from "../kernel/requests.ts"
import { LOG, OUTPUT, type StreamName } from "../protocol/observe.ts"

const recordOf = ({ logLevel, message, cause, fiber }: Logger.Options<unknown>): LogRecord => {
  const parts = [message, cause.reasons.length > 0 ? Cause.pretty(cause) : []].flat()
  const annotations = Object.entries(fiber.getRef(References.CurrentLogAnnotations))
  return {
    level: logLevel as LogLevel.Severity,
    message: parts.map((part) => (part instanceof Error ? report(part) : portableCause(part))),
    annotations: Object.fromEntries(
      annotations.map(([key, value]) => [key, value instanceof Error ? String(value) : portableCause(value)]),
    ),
  }
}

/** Sends a worker's output and logs to its program. Each goes at once, since the worker may compute or die next. */
export class LogForwarder {
  /** Whether the worker has a thread of its own, and so can be made to wait for the program. */
  mayBlock = false
  readonly #node: Node
  #written = 0

  constructor(node: Node) {
    this.#node = node
  }

  /** Made by hand, since `effect/Logger` would add a third to every worker's start. */
  readonly logger = {
    log: (options: Logger.Options<unknown>): void => {
      const record = serialize(recordOf(options), "log")
      tell(this.#node, this.#node.program, LOG, record)
      this.#send(record)
    },
  } as Logger.Logger<unknown, void>

  write(stream: StreamName, text: string): void {
    tell(this.#node, this.#node.program, OUTPUT, [stream, text])
    this.#send(text)
  }

  #send(payload: Serialized): void {
    const node = this.#node
    node.flusher.peerDepends(node.session(node.program))
    this.#written += outputBytes(payload)
    if (this.mayBlock && this.#written > node.limits.outputBytes)
      node.progress.awaitShown(this.#written - node.limits.outputBytes)
  }
}
