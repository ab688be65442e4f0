/** The orchestrator. It starts and ends the copies of the program, each on a machine that has nothing else. */
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import type { Child } from "../../../libs/transport-nats/test/processes.ts"
import { within } from "../listen.ts"
import { type Machine, signal } from "../network.ts"
import { HANG_MILLIS } from "../protocol.ts"

export const COPIES = 3

const POLL_MILLIS = 200

/** What `Tutti.runMain` exits with after SIGTERM. */
const DRAINED = 143

export interface Copy {
  readonly name: string
  readonly machine: Machine
  readonly child: Child
}

interface Options {
  /** One more than there are copies, for a deploy. */
  readonly machines: ReadonlyArray<Machine>
  run(name: string, machine: Machine): Child
  complain(problem: string): void
}

export class Copies {
  /** Those that are ready, and are not being ended. */
  readonly ready = new Set<Copy>()
  /** A first connection is tried once, so a start that meets a fault may fail. It is then made again. */
  failedStarts = 0
  readonly #options: Options
  readonly #free: Array<Machine>
  #started = 0

  constructor(options: Options) {
    this.#options = options
    this.#free = [...options.machines]
  }

  /** Starts copies side by side, until that many are ready. */
  async fill(count = COPIES): Promise<void> {
    const starts = Array.from({ length: count - this.ready.size }, () => this.#start())
    await within(HANG_MILLIS, "A copy had not started", Promise.all(starts))
  }

  /** Kills its program alone, whose hosts must then end by themselves, or every process of its machine. */
  async kill(copy: Copy, what: "program" | "machine"): Promise<void> {
    this.ready.delete(copy)
    for (const pid of what === "machine" ? copy.machine.pids() : [copy.child.process.pid!]) signal(pid, "SIGKILL")
    await this.#vacate(copy)
  }

  async drain(copy: Copy): Promise<void> {
    const { name, child } = copy
    this.ready.delete(copy)
    child.process.kill("SIGTERM")
    const exit = await within(HANG_MILLIS, `${name} had not drained`, child.exited)
    if (exit !== DRAINED) this.#options.complain(`${name} ended with ${exit} after SIGTERM.`)
    await this.#vacate(copy)
  }

  async #start(): Promise<void> {
    for (; ; this.failedStarts++) {
      const [name, machine] = [`copy ${++this.#started}`, this.#free.shift()!]
      const copy = { name, machine, child: this.#options.run(name, machine) }
      if (await copy.child.says(/"kind":"ready"/).catch(() => undefined)) return this.#keep(copy)
      await this.#vacate(copy)
    }
  }

  #keep(copy: Copy): void {
    this.ready.add(copy)
    void once(copy.child.process, "exit").then(([code, signal]) => {
      if (this.ready.has(copy)) this.#options.complain(`${copy.name} has failed (${signal ?? code}).`)
    })
  }

  async #vacate({ name, machine }: Copy): Promise<void> {
    for (const deadline = performance.now() + HANG_MILLIS; machine.pids().length > 0; await sleep(POLL_MILLIS)) {
      if (performance.now() < deadline) continue
      const commands = machine.pids().map((pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " "))
      throw new Error(`${name} has left processes behind:\n${commands.join("\n")}`)
    }
    this.#free.push(machine)
  }
}
