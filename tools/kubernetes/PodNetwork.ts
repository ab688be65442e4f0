/**
 * The pods' network: a bridge in a namespace of its own, with a cable to a namespace for each pod. No cable leads
 * anywhere else. Processes hold the namespaces, so none outlasts the testbed.
 */
import { type ChildProcess, execFile, spawn } from "node:child_process"
import { once } from "node:events"
import type { Server, Socket } from "node:net"
import { join } from "node:path"
import { promisify } from "node:util"
import { TIED } from "./programs.ts"

/** Both are reserved for documentation. */
export const SERVICE_RANGE = "192.0.2.0/24"
const POD_PREFIX = "198.51.100"

const BRIDGE = `${POD_PREFIX}.1`

export interface Sandbox {
  readonly address: string
  /** Runs a command in the pod's network. */
  readonly enter: ReadonlyArray<string>
  close(): void
}

const ip = (holder: ChildProcess, ...commands: Array<string>): Promise<unknown> => {
  const running = promisify(execFile)("nsenter", [`--net=/proc/${holder.pid}/ns/net`, "ip", "-batch", "-"])
  running.child.stdin?.end(`${commands.join("\n")}\n`)
  return running
}

export class PodNetwork {
  readonly #gateway = spawn(
    TIED[0],
    [...TIED.slice(1), "unshare", "--net", process.execPath, join(import.meta.dirname, "gateway.mjs")],
    { stdio: ["ignore", "inherit", "inherit", "ipc"] },
  )
  /** An address is used again as late as can be. */
  readonly #free = Array.from({ length: 250 }, (_, index) => `${POD_PREFIX}.${index + 2}`)
  #requests = 0

  async start(): Promise<void> {
    const gateway = this.#gateway
    await new Promise((resolve, reject) => {
      gateway.once("message", resolve).once("exit", () => reject(new Error("The pods' network needs root on Linux.")))
    })
    gateway.on("message", ({ id, error }: { id: number; error?: string }, handle) =>
      gateway.emit(`reply ${id}`, error, handle),
    )
    await ip(
      gateway,
      "link set lo up",
      // Left alone, a bridge changes its hardware address as cables come and go.
      "link add name pods address 02:00:00:00:00:01 type bridge",
      `address add ${BRIDGE}/24 dev pods`,
      "link set pods up",
      `route add local ${SERVICE_RANGE} dev lo`,
    )
  }

  async sandbox(): Promise<Sandbox> {
    const address = this.#free.shift()!
    const holder = spawn("unshare", ["--net", "sh", "-c", "echo; exec cat"], { stdio: ["pipe", "pipe", "inherit"] })
    await once(holder.stdout, "data")
    const cable = `pod${holder.pid}`
    await ip(
      this.#gateway,
      `link add name ${cable} type veth peer name eth0 netns ${holder.pid}`,
      `link set ${cable} master pods up`,
    )
    await ip(
      holder,
      "link set lo up",
      `address add ${address}/24 dev eth0`,
      "link set eth0 up",
      `route add default via ${BRIDGE}`,
    )
    const close = () => {
      holder.kill()
      this.#free.push(address)
    }
    return { address, enter: ["nsenter", `--net=/proc/${holder.pid}/ns/net`], close }
  }

  connect(host: string, port: number): Promise<Socket> {
    return this.#ask(host, port, false)
  }

  listen(host: string, port: number): Promise<Server> {
    return this.#ask(host, port, true)
  }

  close(): void {
    this.#gateway.kill("SIGKILL")
  }

  #ask<Handle>(host: string, port: number, listens: boolean): Promise<Handle> {
    const id = ++this.#requests
    return new Promise((resolve, reject) => {
      this.#gateway.once(`reply ${id}`, (error, handle) => (handle ? resolve(handle) : reject(new Error(error))))
      this.#gateway.send({ id, host, port, listens }, (error) => error && reject(error))
    })
  }
}
