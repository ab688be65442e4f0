/**
 * Machines, each a network namespace with one cable to a switch that has a namespace too. No cable leads anywhere else.
 * The switch has two bridges, joined by a slow line, and a machine is delayed by plugging it into the far one.
 */
import { execFileSync, spawnSync } from "node:child_process"
import { randomBytes } from "node:crypto"
import { existsSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import type { Child, Rig } from "../../libs/transport-nats/test/processes.ts"

/** Each way, with its jitter, as wirefilter writes it. The jitter also reorders packets. */
const DELAY_MILLIS = "40+20"

/** Far longer than a switch needs to make its socket. */
const SWITCH_START_MILLIS = 20_000

const PACKAGES = { ip: "iproute2", nft: "nftables", vde_switch: "vde-switch", wirefilter: "vde-wirefilter" }

const DROP_ALL = `table inet cut {
  chain arriving { type filter hook input priority 0; iifname "cable" drop; }
  chain leaving { type filter hook postrouting priority 0; oifname "cable" drop; }
}`

/** The port of every NATS server. On a host, any other TCP connection is a direct link. */
export const NATS_PORT = 4222

const blockLinks = (verdict: string) => `table inet links {
  chain arriving { type filter hook input priority 0; iifname "cable" tcp sport != ${NATS_PORT} tcp flags & rst == 0 ${verdict}; }
}`

const ip = (command: string): string => execFileSync("ip", command.split(" "), { encoding: "utf8" })

/** Installs Debian's packages of the programs that are missing. */
export const installNetworkTools = (): void => {
  const missing = Object.entries(PACKAGES).filter(([program]) => spawnSync("which", [program]).status !== 0)
  if (missing.length === 0) return
  const apt = ["-qq", "-o", "DPkg::Lock::Timeout=300"]
  spawnSync("apt-get", [...apt, "update"])
  execFileSync("apt-get", [...apt, "install", "-y", "--no-install-recommends", ...missing.map(([, name]) => name)], {
    env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
  })
}

/** False if the process has ended meanwhile. */
export const signal = (pid: number, name: NodeJS.Signals): boolean => {
  try {
    return process.kill(pid, name)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ESRCH") return false
    throw error
  }
}

/** A quarter of the usual limit. Every process gets it, so that whatever opens files without a bound runs out. */
const DESCRIPTORS = 256

/** A name for a namespace, or for a family of them, that no other run has. */
export const freshName = (part: string): string => `tutti-${part}-${randomBytes(3).toString("hex")}`

/** By itself it has only loopback. */
export class Namespace {
  readonly name: string
  readonly #rig: Rig

  constructor(rig: Rig, name: string) {
    this.name = name
    this.#rig = rig
    ip(`netns add ${name}`)
    rig.defer(() => {
      for (const pid of this.pids()) signal(pid, "SIGKILL")
      ip(`netns delete ${name}`)
    })
    this.ip("link set lo up")
  }

  ip(command: string): void {
    ip(`-n ${this.name} ${command}`)
  }

  pids(): Array<number> {
    return ip(`netns pids ${this.name}`).split("\n").filter(Boolean).map(Number)
  }

  run(argv: ReadonlyArray<string>, env: NodeJS.ProcessEnv = {}): Child {
    const command = ["ip", "netns", "exec", this.name, "prlimit", `--nofile=${DESCRIPTORS}`, ...argv]
    // Linux shares the CPU out by session. In the tool's own, a program that starts would hold up the servers.
    const child = this.#rig.run(command, { env, detached: true })
    // A frozen descendant would hold the child's pipes open.
    this.#rig.defer(() => this.pids().map((pid) => signal(pid, "SIGKILL")))
    return child
  }
}

export class Machine extends Namespace {
  readonly label: string
  readonly address: string
  readonly #hub: Namespace

  constructor(rig: Rig, hub: Namespace, label: string, address: string) {
    super(rig, `${hub.name}-${label}`)
    this.label = label
    this.address = address
    this.#hub = hub
    hub.ip(`link add name ${label} type veth peer name cable netns ${this.name}`)
    hub.ip(`link set dev ${label} master near up`)
    this.ip(`address add ${address}/24 dev cable`)
    // The slow line carries only frames of the usual size.
    this.ip("link set cable gso_max_segs 1 up")
  }

  /** Drops every packet, so that no end of a connection is told. Returns what mends the cable. */
  cut(): () => void {
    this.#exec("nft", DROP_ALL)
    return () => void this.#exec("nft", "delete table inet cut")
  }

  /** Resets or silences its direct links, new ones too, and leaves its way to the servers whole. Returns what ends that. */
  cutLinks(how: "reject with tcp reset" | "drop"): () => void {
    this.#exec("nft", blockLinks(how))
    return () => void this.#exec("nft", "delete table inet links")
  }

  /** How many direct links its nodes have open. */
  countLinks(): number {
    const sockets = this.#exec("ss", "-Htn", "state", "established", `dport != :${NATS_PORT}`)
    return sockets.split("\n").filter(Boolean).length
  }

  /** Returns what ends the delay. */
  delay(): () => void {
    this.#hub.ip(`link set dev ${this.label} master far`)
    return () => this.#hub.ip(`link set dev ${this.label} master near`)
  }

  #exec(...argv: ReadonlyArray<string>): string {
    return execFileSync("ip", ["netns", "exec", this.name, ...argv], { encoding: "utf8" })
  }
}

/** Makes the switch, and returns what adds a machine. All of it goes when the rig closes. */
export const openNetwork = async (rig: Rig): Promise<(label: string) => Machine> => {
  const hub = new Namespace(rig, freshName("chaos"))
  for (const side of ["near", "far"]) {
    // A bridge that learns nothing needs no time to find a machine that has moved.
    hub.ip(`link add ${side} up type bridge ageing_time 0`)
    hub.ip(`tuntap add ${side}-end mode tap`)
    hub.ip(`link set ${side}-end master ${side} up`)
  }
  const socket = join(rig.directory, "line")
  const nearEnd = hub.run(["vde_switch", "--hub", "--tap", "near-end", "--sock", socket])
  for (const deadline = Date.now() + SWITCH_START_MILLIS; !existsSync(join(socket, "ctl")); await sleep(50))
    if (Date.now() > deadline) throw new Error(`vde_switch did not start:\n${nearEnd.output}`)
  hub.run(["wirefilter", "-v", `${socket}:tap://far-end`, "-d", DELAY_MILLIS])
  let machines = 0
  return (label) => new Machine(rig, hub, label, `192.0.2.${++machines}`)
}
