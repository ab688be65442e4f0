/** Stands in for a node and its kubelet: it registers, runs the pods that it is given, and reports on them. */
import { once } from "node:events"
import { closeSync, constants, mkdirSync, openSync, rmSync, writeFileSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import type { Api } from "./Api.ts"
import { Container, type ContainerContext } from "./Container.ts"
import type { Image } from "./ContainerProcess.ts"
import type { Claim, Pod } from "./objects.ts"
import type { PodNetwork } from "./PodNetwork.ts"
import { Services } from "./Services.ts"

const NAME = "stand-in"

/** What the scheduler is told. Only limits on memory are enforced. */
const CAPACITY = { cpu: "64", memory: "256Gi", pods: "110", "nvidia.com/gpu": "2" }

export interface NodeOptions {
  /** The images that can be pulled, by name. More may be added later. */
  readonly images: Readonly<Record<string, Image>>
  /** Whether a pod that passes its memory loses only its largest process, as under cgroup v1. Default: never. */
  singleProcessOOMKill?(pod: Pod): boolean
}

const pathOf = ({ metadata }: Pod): string => `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}`

const statusOf = (containers: ReadonlyArray<Container>, isOver: boolean, podIP: string | undefined) => {
  const containerStatuses = containers.map(({ status }) => status)
  const hasRun = containerStatuses.every(({ state }) => !state.waiting || state.waiting.reason === "CrashLoopBackOff")
  const succeeded = containerStatuses.every(({ state }) => state.terminated?.exitCode === 0)
  const status = containerStatuses.every(({ ready }) => ready) ? "True" : "False"
  const lastTransitionTime = new Date().toISOString()
  return {
    phase: isOver ? (succeeded ? "Succeeded" : "Failed") : hasRun ? "Running" : "Pending",
    conditions: ["ContainersReady", "Ready"].map((type) => ({ type, status, lastTransitionTime })),
    containerStatuses,
    ...(podIP && { podIP, podIPs: [{ ip: podIP }] }),
  }
}

interface Resident {
  readonly pod: Pod
  containers: ReadonlyArray<Container>
  address?: string | undefined
  log: string
  isStopped: boolean
  isOver: boolean
  ended?: Promise<void>
}

export class StandInNode {
  readonly services: Services
  readonly #api: Api
  readonly #network: PodNetwork
  readonly #home: string
  readonly #options: NodeOptions
  /** Every pod that has been here, by its uid. */
  readonly #residents = new Map<string, Resident>()
  #closed = false

  constructor(api: Api, network: PodNetwork, home: string, options: NodeOptions) {
    this.#api = api
    this.#network = network
    this.#home = home
    this.#options = options
    this.services = new Services(api, network, () => {
      for (const resident of this.#residents.values()) if (resident.containers.length > 0) this.#writeHosts(resident)
    })
  }

  async start(): Promise<void> {
    const api = this.#api
    await api.send("POST", "/api/v1/nodes", {
      metadata: { name: NAME, labels: { "kubernetes.io/hostname": NAME, "kubernetes.io/os": "linux" } },
      status: { capacity: CAPACITY, allocatable: CAPACITY, conditions: [{ type: "Ready", status: "True" }] },
    })
    void api.watch<Pod>(`/api/v1/pods?fieldSelector=spec.nodeName=${NAME}`, (pod, isGone) => this.#see(pod, isGone))
    void api.watch<Claim>("/api/v1/persistentvolumeclaims", (claim, isGone) => isGone || this.#provision(claim))
  }

  /** What every pod whose name begins so has written, those that have gone included. */
  logs(prefix = ""): string {
    const residents = [...this.#residents.values()].filter(({ pod }) => pod.metadata.name.startsWith(prefix))
    return residents.map(({ pod, log }) => `--- ${pod.metadata.name}\n${log}`).join("\n")
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#api.close()
    this.services.close()
    for (const resident of this.#residents.values()) this.#stop(resident, 0)
    await Promise.all([...this.#residents.values()].map(({ ended }) => ended))
  }

  #see(pod: Pod, isGone: boolean): void {
    if (this.#closed) return
    const { uid, deletionGracePeriodSeconds: grace } = pod.metadata
    const resident = this.#residents.get(uid) ?? { pod, containers: [], log: "", isStopped: false, isOver: false }
    this.#residents.set(uid, resident)
    resident.ended ??= this.#run(resident)
    if (isGone || grace !== undefined) this.#stop(resident, grace ?? 0)
    if (!isGone && grace)
      void resident.ended.then(() =>
        this.#send("DELETE", pathOf(pod), { gracePeriodSeconds: 0, preconditions: { uid } }),
      )
  }

  #stop(resident: Resident, graceSeconds: number): void {
    resident.isStopped = true
    for (const container of resident.containers) container.stop(graceSeconds)
  }

  async #run(resident: Resident): Promise<void> {
    const { metadata, spec } = resident.pod
    const sandbox = spec.hostNetwork ? undefined : await this.#network.sandbox()
    const address = sandbox?.address
    const home = join(this.#home, "pods", metadata.uid)
    let reported = Promise.resolve()
    const report = () => {
      const status = statusOf(resident.containers, resident.isOver, address)
      const patch = { metadata: { uid: metadata.uid }, status }
      reported = reported.then(() => this.#send("PATCH", `${pathOf(resident.pod)}/status`, patch))
    }
    const context: ContainerContext = {
      api: this.#api,
      pod: resident.pod,
      address,
      home,
      claims: join(this.#home, "claims"),
      images: this.#options.images,
      hostname: metadata.name,
      enterNetwork: sandbox?.enter ?? [],
      singleProcessOOMKill: this.#options.singleProcessOOMKill?.(resident.pod) ?? false,
      log: (text) => (resident.log += text),
      changed: report,
      connect: async (port) => {
        if (address) return this.#network.connect(address, port)
        const socket = connect(port, "127.0.0.1")
        return once(socket, "connect").then(() => socket)
      },
    }
    mkdirSync(home, { recursive: true })
    resident.address = address
    resident.containers = spec.containers.map((container) => new Container(container, context))
    this.#writeHosts(resident)
    if (!resident.isStopped) await Promise.all(resident.containers.map((container) => container.live()))
    resident.isOver = true
    report()
    sandbox?.close()
    rmSync(home, { recursive: true })
    await reported
  }

  #writeHosts({ pod: { metadata }, address, isOver }: Resident): void {
    if (isOver) return
    const names = address ? this.services.hosts(metadata.namespace) : []
    const lines = ["127.0.0.1 localhost", `${address ?? "127.0.0.1"} ${metadata.name}`, ...names]
    // The file is mounted, so it cannot be replaced. Padding spares it the moment of being empty.
    const text = `${lines.join("\n")}\n`.padEnd(2 ** 15, "\n")
    const file = openSync(join(this.#home, "pods", metadata.uid, "hosts"), constants.O_WRONLY | constants.O_CREAT)
    writeFileSync(file, text)
    closeSync(file)
  }

  /** Gives each claim a volume, so that its pod can be scheduled. The files are kept by the claim's name. */
  #provision({ metadata: { name, namespace, uid }, spec }: Claim): void {
    void this.#send("POST", "/api/v1/persistentvolumes", {
      metadata: { name: `pvc-${uid}` },
      spec: {
        accessModes: spec.accessModes,
        capacity: spec.resources.requests,
        claimRef: { name, namespace, uid },
        hostPath: { path: join(this.#home, "claims", namespace, name) },
      },
    })
  }

  /** A failure goes to stderr, since nobody waits for it. A pod's name may have passed to another meanwhile. */
  async #send(method: string, path: string, body: object): Promise<void> {
    await this.#api.send(method, path, body).catch((error: Error) => {
      if (!this.#closed && !error.message.includes("metadata.uid")) console.error(error)
    })
  }
}
