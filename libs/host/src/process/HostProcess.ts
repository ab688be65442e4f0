/**
 * Starts and watches one host process. Only a parent can give a host its own process group, read its output, and report
 * its death.
 */
import { type ChildProcess, spawn } from "node:child_process"
import { existsSync } from "node:fs"
import type { HostExit } from "tutti/plugin"
import { type Address, messageOf } from "../Carrier.ts"
import type { Ending } from "../endpoint/MemberEndpoint.ts"
import { randomAddress } from "../endpoint/runEndpoint.ts"
import type { Brief, FromHost, OutputStream, ToHost } from "./brief.ts"
import { whenFlushed } from "./flushed.ts"
import { killGroup, within } from "./group.ts"
import { readLines, Tail } from "./lines.ts"
import { HOST_FLAG, PROGRAM_ARG } from "./roleFlags.ts"

export interface HostOptions {
  readonly entry: string
  readonly brief: Brief
  readonly nodeFlags?: ReadonlyArray<string> | undefined
  /** What a bundled program's top level finds in `process.argv`. */
  readonly programArgs?: ReadonlyArray<string> | undefined
  /** Variables to add to this process's own. */
  readonly env?: Readonly<Record<string, string>> | undefined
  readonly cwd?: string | undefined
  /**
   * Takes what the host and its subprocesses wrote. Reading pauses until this settles and what it printed is flushed.
   */
  output(stream: OutputStream, lines: ReadonlyArray<string>): void | Promise<void>
  waiting?(why: string): void
  joined?(controller: Address): void
}

export interface HostOutcome extends HostExit {
  /** Why the host says that it ended. Without this, it crashed or was killed. */
  readonly ending?: Ending | undefined
}

/**
 * How long to wait for a dead host's pipes to close. They stay open only if a subprocess has left its process group.
 */
const LAST_OUTPUT_MILLIS = 500

/** How long a host gets to exit when it is told to. Only a frozen one takes longer. */
const EXIT_MILLIS = 2000

export class HostProcess {
  readonly address: Address = randomAddress()
  /** Settles when the host and all its group are gone. It never rejects. */
  readonly outcome: Promise<HostOutcome>
  #child: ChildProcess | undefined
  #ending: Ending | undefined
  readonly #printing: Array<() => void> = []
  /** For stdout and stderr, the function that stops waiting for this process's own stream to flush. */
  readonly #flushing = new Map<OutputStream, () => void>()

  constructor(options: HostOptions) {
    this.outcome = this.#run(options).catch((error) => {
      const { cwd } = options
      const why = cwd !== undefined && !existsSync(cwd) ? `there is no directory ${cwd}` : messageOf(error)
      return { reason: `could not be started: ${why}` }
    })
  }

  /** Asks the host to finish its work and exit. The reason completes "its host ...". */
  retire(reason: string): void {
    this.#send({ kind: "retire", reason })
  }

  /** Has the host pass output on to the controller, and settles when that has printed it. */
  relay(stream: OutputStream, lines: ReadonlyArray<string>): Promise<void> {
    return new Promise((resolve) => {
      if (!this.#child?.connected) return resolve()
      this.#printing.push(resolve)
      this.#send({ kind: "output", stream, lines })
    })
  }

  kill(): void {
    killGroup(this.#child?.pid)
  }

  /** Gives a host that is exiting a moment to do so, and then kills it. */
  async reap(): Promise<void> {
    await within(EXIT_MILLIS, this.outcome)
    this.kill()
    await this.outcome
  }

  async #run(options: HostOptions): Promise<HostOutcome> {
    const { entry, brief, nodeFlags = [], programArgs = [], cwd } = options
    const { TUTTI_TOKEN: _, ...inherited } = process.env
    const child = spawn(
      process.execPath,
      [...nodeFlags, entry, HOST_FLAG, ...programArgs.map((arg) => PROGRAM_ARG + arg)],
      {
        cwd,
        env: { ...inherited, ...options.env },
        detached: true,
        stdio: ["ignore", "pipe", "pipe", "ipc"],
      },
    )
    const exited = new Promise<string>((resolve, reject) => {
      child.on("error", reject)
      child.on("exit", (code, signal) => resolve(signal ? `was killed by ${signal}` : `exited with code ${code}`))
    })
    if (child.pid === undefined) return { reason: await exited }
    const disconnected = new Promise((resolve) => child.on("disconnect", resolve))
    this.#child = child
    child.on("message", (message: FromHost) => this.#onMessage(message, options))
    this.#send({ kind: "brief", brief, address: this.address })

    const tail = new Tail()
    const streams = ["stdout", "stderr"] as const
    const read = streams.map((stream) =>
      readLines(child[stream]!, (lines) => {
        tail.add(lines)
        return this.#passOn(stream, lines, options)
      }),
    )
    const death = await exited
    this.kill()
    this.#child = undefined
    for (const resume of [...this.#printing.splice(0), ...this.#flushing.values()]) resume()
    await within(LAST_OUTPUT_MILLIS, Promise.all([disconnected, ...read]))
    for (const stream of streams) child[stream]?.destroy()

    const starved = tail.text?.includes("heap out of memory") ? "ran out of memory and " : ""
    return { reason: this.#ending?.reason ?? starved + death, output: tail.text, ending: this.#ending }
  }

  /** A slow reader of this process's output holds back the host's. What a dead host left in its pipes is read at once. */
  async #passOn(stream: OutputStream, lines: ReadonlyArray<string>, options: HostOptions): Promise<void> {
    const own = process[stream]
    const backlog = own.writableLength
    const passed = options.output(stream, lines)
    if (this.#child && own.writableLength > backlog)
      await new Promise<void>((resume) => {
        this.#flushing.set(stream, resume)
        whenFlushed(own, resume)
      })
    await passed
  }

  #onMessage(message: FromHost, options: HostOptions): void {
    if (message.kind === "waiting") options.waiting?.(message.why)
    else if (message.kind === "joined") options.joined?.(message.controller)
    else if (message.kind === "printed") this.#printing.shift()?.()
    else this.#ending = message.ending
  }

  /** A failure to send means that the host is dead, which `outcome` reports. */
  #send(message: ToHost): void {
    if (this.#child?.connected) this.#child.send(message, () => {})
  }
}
