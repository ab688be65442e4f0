import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "effect"
import { findServer } from "tutti/transport-nats"
import type { Child, Rig } from "../../../libs/transport-nats/test/processes.ts"
import { freshName, Namespace, signal } from "../network.ts"
import { Disk } from "./Disk.ts"

export const STORES = ["file", "private-jetstream", "outside-jetstream"] as const

export type StoreName = (typeof STORES)[number]

/** Far longer than a server or a worker needs to notice that its program has gone. */
const STRAGGLE_MILLIS = 30_000

const POLL_MILLIS = 50

/** Nothing else listens in the namespace. */
const SERVER_ADDRESS = "127.0.0.1:4222"

/** The machine on which the runs follow each other: a namespace, a disk, and perhaps a server that is not theirs. */
export class Home {
  readonly disk: Disk
  readonly #rig: Rig
  readonly #store: StoreName
  readonly #dir: string
  readonly #namespace: Namespace
  readonly #token = randomBytes(32).toString("hex")
  #server: Child | undefined

  constructor(rig: Rig, store: StoreName) {
    this.#rig = rig
    this.#store = store
    this.disk = new Disk(rig)
    this.#dir = join(this.disk.path, "store")
    this.#namespace = new Namespace(rig, freshName("reruns"))
  }

  async startWriter(transport: string, nodeFlags: ReadonlyArray<string>): Promise<Child> {
    const options = { transport, workers: 2, store: await this.#storeOptions() }
    const node = [process.execPath, "--import", import.meta.resolve("tsx"), ...nodeFlags]
    const argv = [...node, join(import.meta.dirname, "writer.ts"), JSON.stringify(options)]
    // A run that is killed cannot remove its temporary files.
    return this.#namespace.run(argv, { TMPDIR: this.#rig.directory })
  }

  /** A server turns JetStream off when its disk is full, so whoever keeps an outside one must also restart it. */
  async makeRoom(): Promise<void> {
    this.disk.makeRoom()
    if (!this.#server) return
    // In that state, server 2.9 may never end of its own accord.
    await this.#server.kill()
    this.#server = await this.#startServer()
  }

  /** Kills every process, servers included. */
  async crash(): Promise<void> {
    for (const pid of this.#namespace.pids()) signal(pid, "SIGKILL")
    await this.#server?.exited
    this.#server = undefined
  }

  /** Waits until nothing is left of a run that has ended. */
  async vacated(): Promise<void> {
    for (const deadline = performance.now() + STRAGGLE_MILLIS; ; await sleep(POLL_MILLIS)) {
      const left = this.#namespace.pids().filter((pid) => pid !== this.#server?.process.pid)
      if (left.length === 0) return
      if (performance.now() > deadline) throw new Error(`Processes ${left} have outlived their program.`)
    }
  }

  async #storeOptions(): Promise<object> {
    const dir = this.#dir
    if (this.#store === "file") return { kind: "file", dir }
    if (this.#store === "private-jetstream") return { kind: "jetstream", dir }
    this.#server ??= await this.#startServer()
    return { kind: "jetstream", url: `nats://${SERVER_ADDRESS}`, token: this.#token }
  }

  async #startServer(): Promise<Child> {
    const config = `
      listen: "${SERVER_ADDRESS}"
      authorization { token: "${this.#token}" }
      jetstream { store_dir: "${this.#dir}" }`
    const server = this.#namespace.run([await Effect.runPromise(findServer()), "-c", this.#rig.file(config)])
    await server.says(/Server is ready/)
    return server
  }
}
