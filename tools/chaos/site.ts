/** What the faults fall on: three NATS servers with JetStream, three hosts of `tutti worker`, the controller and a client. */
import { randomBytes } from "node:crypto"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { findServer } from "tutti/transport-nats"
import type { Child, Rig } from "../../libs/transport-nats/test/processes.ts"
import { type Machine, NATS_PORT, openNetwork } from "./network.ts"
import { type Plan, SPARED } from "./protocol.ts"

const TUTTI = join(import.meta.dirname, "../../apps/cli/bin/tutti.js")

export class Server {
  readonly machine: Machine
  readonly #argv: ReadonlyArray<string>
  child: Child

  constructor(machine: Machine, argv: ReadonlyArray<string>) {
    this.machine = machine
    this.#argv = argv
    this.child = machine.run(argv)
  }

  async start(): Promise<void> {
    this.child = this.machine.run(this.#argv)
    await this.child.says(/Server is ready/)
  }
}

export interface Host {
  readonly machine: Machine
  readonly supervisor: Child
}

/** The process that holds the workers, unless its supervisor is between two of them. */
export const pidOf = ({ supervisor: { process } }: Host): number | undefined =>
  Number.parseInt(readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, "utf8"), 10) || undefined

export interface Site {
  readonly servers: ReadonlyArray<Server>
  /** It is never killed or lost, so that a leak has the whole run to show. */
  readonly spared: Host
  readonly victims: ReadonlyArray<Host>
  readonly controller: Machine
  readonly program: Child
  /** Starts the client, which needs the controller to be there. */
  connect(): Child
}

/** What every site begins with. */
export interface Ground {
  readonly servers: ReadonlyArray<Server>
  readonly url: string
  /** The variables with which a process may use the servers. */
  readonly env: NodeJS.ProcessEnv
  addMachine(label: string): Machine
  addHost(label: string, threads: number): Host
}

/** Makes the network and three NATS servers, and waits until their JetStream works. */
export const openGround = async (rig: Rig): Promise<Ground> => {
  const addMachine = await openNetwork(rig)
  const binary = await Effect.runPromise(findServer())
  const token = randomBytes(32).toString("hex")
  const machines = ["server1", "server2", "server3"].map(addMachine)
  const routes = machines.map(({ address }) => `"nats://${address}:6222"`)
  const servers = machines.map((machine) => {
    const config = `
      server_name: ${machine.label}
      listen: "${machine.address}:${NATS_PORT}"
      authorization { token: "${token}" }
      jetstream { store_dir: "${join(rig.directory, machine.label)}" }
      cluster { name: chaos, listen: "${machine.address}:6222", routes: [${routes}] }`
    return new Server(machine, [binary, "-c", rig.file(config)])
  })
  await Promise.any(servers.map(({ child }) => child.says(/JetStream cluster new metadata leader/)))

  const url = machines.map(({ address }) => `nats://${address}:${NATS_PORT}`).join(",")
  const env = { TUTTI_TOKEN: token }
  const addHost = (label: string, threads: number): Host => {
    const machine = addMachine(label)
    const flags = ["--stay", `--url=${url}`, `--threads=${threads}`, `--label=${label}`, "--node-flag=--expose-gc"]
    return { machine, supervisor: machine.run([process.execPath, TUTTI, "worker", ...flags], env) }
  }
  return { servers, url, env, addMachine, addHost }
}

export const openSite = async (rig: Rig, plan: Omit<Plan, "url" | "workers" | "directory">): Promise<Site> => {
  const { servers, url, env, addMachine, addHost } = await openGround(rig)
  const controller = addMachine("controller")
  const whole: Plan = { ...plan, url, workers: 4, directory: rig.directory }
  const node = [process.execPath, "--expose-gc", "--import", import.meta.resolve("tsx")]
  const start = (machine: Machine, file: string) =>
    machine.run([...node, join(import.meta.dirname, file), JSON.stringify(whole)], env)
  return {
    servers,
    spared: addHost(SPARED, 1),
    victims: [addHost("host1", 1), addHost("host2", 2)],
    controller,
    program: start(controller, "program.ts"),
    connect: () => start(addMachine("client"), "client.ts"),
  }
}
