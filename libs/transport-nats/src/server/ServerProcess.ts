/** One process of a private server. A restart makes a new `ServerProcess`. */
import { type ChildProcess, spawn } from "node:child_process"
import { killGroup, readLines, Tail, within } from "#host"
import type { Route } from "#host/carrier"
import { NO_ROOM } from "./disk.ts"
import type { Watchdog, Watched } from "./Watchdog.ts"

/**
 * A shell script that ties the server to this process. It execs the server, and leaves a watcher that kills it when
 * stdin closes, which happens even if we get SIGKILL. It uses SIGKILL because a stuck server ignores other signals, and
 * a slow one would still be using its data when the next run starts.
 */
const TETHER = 'exec 3<&0; (read _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'

const STOP_MILLIS = 3000

const WRITE_ERROR = /critical write error/i

export class ServerProcess implements Watched {
  /** Settles with the port that it listens on, or with undefined if it ended first. */
  readonly ready: Promise<number | undefined>
  readonly ended: Promise<unknown>
  readonly tail = new Tail()
  hasFailedToWrite = false
  wasRecycled = false
  readonly #child: ChildProcess
  #watchdog: Watchdog | undefined

  constructor(binary: string, config: string, port: number | undefined) {
    const args = ["-c", TETHER, "sh", binary, "-c", config, "-p", String(port || -1)]
    const child = spawn("/bin/sh", args, { detached: true, stdio: ["pipe", "ignore", "pipe"] })
    this.#child = child
    this.ended = new Promise((resolve) => child.on("close", resolve))
    child.on("error", (error) => this.tail.add([error.message]))
    this.ready = new Promise((resolve) => {
      let listening: number | undefined
      void this.ended.then(() => resolve(undefined))
      void readLines(child.stderr, (lines) => {
        this.tail.add(lines.filter((line) => !/\[(INF|WRN)\]/.test(line)))
        for (const line of lines) {
          const [, digits] = /Listening for client connections on .*:(\d+)/.exec(line) ?? []
          if (digits) listening = Number(digits)
          if (line.includes("Server is ready")) resolve(listening)
          if (WRITE_ERROR.test(line) || NO_ROOM.test(line)) this.hasFailedToWrite = true
        }
      })
    })
  }

  /** Starts a watchdog, which runs until the server ends. Returns an error message if the server has lost data. */
  async watchJetStream(route: Route, directory: string): Promise<string | undefined> {
    const { Watchdog } = await import("./Watchdog.ts")
    const watchdog = new Watchdog(directory)
    this.#watchdog = watchdog
    void this.ended.then(() => watchdog.close())
    return watchdog.start(route, this)
  }

  recycle(): void {
    this.wasRecycled = true
    killGroup(this.#child.pid)
  }

  async stop(): Promise<void> {
    await this.#watchdog?.finish()
    // A child that could not be spawned has no id, and the signal would go to our own group.
    if (this.#child.pid !== undefined) for (const signal of ["SIGCONT", "SIGTERM"] as const) this.#child.kill(signal)
    if ((await within(STOP_MILLIS, this.ended)) === undefined) killGroup(this.#child.pid)
    await this.ended
  }
}
