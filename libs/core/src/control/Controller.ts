import type { Cancel } from "../base/Cancel.ts"
import { InvalidValue, LaunchFailed, NoWorkers, WorkerLost } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { Members } from "../cluster/Members.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import type { Broker, Launch, Loss, Network, Roster } from "../plugins/Transport.ts"
import { LEAVE, type Member } from "../protocol/membership.ts"
import { type CrashRecord, sharesOf } from "../rpc/SharedProgress.ts"
import { Launches, type Losses } from "./Launches.ts"
import { Output } from "./Output.ts"

export interface ControllerSettings {
  /** Modules that every worker imports before it joins. */
  readonly load: ReadonlyArray<string>
  readonly replace: { readonly max: number; readonly withinMillis: number }
  /** How long an admitted worker may take to join. */
  readonly startTimeoutMillis: number
  readonly closeTimeoutMillis: number
}

export const controllerDefaults: Omit<ControllerSettings, "load"> = {
  // Rides out a few bad items, and stops a worker that dies at every start.
  replace: { max: 10, withinMillis: 60_000 },
  // Many workers that load large modules from one network disk are slow.
  startTimeoutMillis: 120_000,
  // Lets finalizers and last messages finish, yet ends well before a container's 10 seconds of grace do.
  closeTimeoutMillis: 5000,
}

/** Hears that a node is gone. */
export type Watcher = (error: Error, evidenceFor?: (caller: WorkerId) => CrashRecord) => void

/** A node that opens a session just as its peer dies asks after it late, by as long as a broker may be down. */
const EVIDENCE_KEPT_MILLIS = 60_000

/** A node that has an id and is not gone. */
export interface Admitted {
  readonly id: WorkerId
  readonly launch: Launch | undefined
  readonly place: string | undefined
  readonly labels: ReadonlyArray<string>
  readonly losses: Losses
  readonly watchers: Set<Watcher>
  /** Present once it has joined as a worker. */
  member?: Member
  isClient?: boolean
  /** Why the controller is ending it, if it is. */
  dismissal?: { readonly reason: string; readonly replace: boolean; readonly isFault?: boolean }
  stopTimer: Cancel
}

/** Node 1's record of who belongs to the cluster. It admits, retires and replaces workers, and is on no data path. */
export class Controller implements Roster {
  readonly admitted = new Map<WorkerId, Admitted>()
  readonly launches: Launches
  readonly output: Output
  /** Modules that every worker imports, in order. */
  readonly modules: Array<string> = []
  /** Both are set before the first worker is asked for. */
  network!: Network
  settings!: ControllerSettings
  isClosing = false
  /** Kept by the scaler, if there is one. */
  scalesTo: number | undefined
  readonly #node: Node
  readonly #gone = new Map<WorkerId, WorkerLost>()
  readonly #evidence = new Map<WorkerId, (caller: WorkerId) => CrashRecord>()
  #lastId = CONTROLLER
  #lastLoss: string | undefined

  constructor(node: Node) {
    this.#node = node
    this.output = new Output(node)
    this.launches = new Launches(node, {
      network: () => this.network,
      changed: (failure) => this.publishCapacity(failure),
      dismiss: (worker) => this.stop(worker, { reason: "was stopped, since its launch was given up", replace: false }),
    })
  }

  admit(launch: Launch | undefined, details: Parameters<Roster["admit"]>[1] = {}): WorkerId {
    const id = ++this.#lastId
    const underway = launch && this.launches.underway.get(launch)
    const seconds = this.settings.startTimeoutMillis / 1000
    const reason = `was not ready after ${seconds} s. If it only needs longer, raise \`startTimeout\``
    underway?.admitted.push(id)
    this.admitted.set(id, {
      id,
      launch,
      place: details.place,
      labels: [...new Set([...(launch?.labels ?? []), ...(details.labels ?? [])])],
      losses: underway?.losses.pop() ?? [],
      watchers: new Set(),
      stopTimer: this.#node.after(this.settings.startTimeoutMillis, () =>
        this.stop(id, { reason, replace: true, isFault: true }),
      ),
    })
    return id
  }

  /** A worker has loaded all that it must. */
  join(id: WorkerId, about: Omit<Member, "id" | "labels">): void {
    const worker = this.admitted.get(id)
    if (!worker || worker.member || worker.dismissal) return
    if (this.isClosing) return this.stop(id, { reason: "came as the cluster closed", replace: false })
    worker.stopTimer()
    worker.member = { ...about, id, labels: worker.labels }
    this.#lastLoss = undefined
    this.#node.get(Members).apply({ type: "joined", worker: worker.member })
    if (worker.launch) this.launches.joined(worker.launch, id)
  }

  /** A node that is given no work. */
  attach(id: WorkerId): void {
    const client = this.admitted.get(id)
    client?.stopTimer()
    if (client) client.isClient = true
  }

  offer(id: WorkerId, offers: ReadonlyArray<string>): void {
    const worker = this.admitted.get(id)
    if (!worker?.member) return
    worker.member = { ...worker.member, offers }
    this.#node.get(Members).apply({ type: "changed", worker: worker.member })
  }

  failed(launch: Launch, count: number, error: LaunchFailed): void {
    this.launches.fail(launch, count, error)
  }

  closed(error: LaunchFailed): void {
    this.launches.isOpen = false
    this.publishCapacity(error.message)
  }

  retire(id: WorkerId, { reason, graceMillis, replace }: Parameters<Roster["retire"]>[1]): void {
    const worker = this.admitted.get(id)
    if (!worker || worker.dismissal) return
    if (!worker.member) return this.stop(id, { reason, replace })
    // Its replacement is asked for now, so that it can start while this one finishes.
    worker.dismissal = { reason, replace: false }
    if (replace && worker.launch && !this.isClosing) this.launches.replace(worker.launch, worker.losses)
    this.#lastLoss = undefined
    this.publishCapacity()
    this.#node.get(Members).apply({ type: "leaving", worker: worker.member })
    const stop = () => this.network.stop(id)
    if (Number.isFinite(graceMillis)) worker.stopTimer = this.#node.after(graceMillis, stop)
    ask(this.#node, id, LEAVE, { isClosing: false }, { reply: stop, fail: stop })
  }

  /** Ends a node at once. */
  stop(id: WorkerId, dismissal: NonNullable<Admitted["dismissal"]>): void {
    const node = this.admitted.get(id)
    if (!node) return
    node.dismissal ??= dismissal
    this.network.stop(id)
  }

  lost(id: WorkerId, loss: Loss): void {
    const worker = this.admitted.get(id)
    if (!worker) return
    this.admitted.delete(id)
    worker.stopTimer()
    const reason = worker.dismissal?.reason ?? loss.reason
    const output = [this.output.end(id), loss.output].filter(Boolean).join("\n")
    const who = `${worker.isClient ? "Client" : "Worker"} ${id}${worker.place ? ` (${worker.place})` : ""}`
    const message = `${who} ${reason}.${output ? `\nIts last output: ${output}` : ""}`
    const error = new WorkerLost({ worker: id, reason, message })
    this.#gone.set(id, error)
    const evidenceFor = loss.evidence && sharesOf(loss.evidence)
    if (evidenceFor) {
      this.#evidence.set(id, evidenceFor)
      this.#node.after(EVIDENCE_KEPT_MILLIS, () => this.#evidence.delete(id))
    }
    if (!worker.isClient && !this.isClosing)
      this.#makeUpFor(loss.isFinal ? { ...worker, launch: undefined } : worker, message)
    if (worker.member) this.#node.get(Members).apply({ type: "left", worker: worker.member, reason })
    for (const watcher of worker.watchers) watcher(error, evidenceFor)
  }

  /** Calls back, never before it returns, when that node is gone or turns out not to exist. */
  watch(id: WorkerId, watcher: Watcher): Cancel {
    const watchers = this.admitted.get(id)?.watchers
    watchers?.add(watcher)
    if (!watchers) {
      const message = `There is no worker ${id}. Cluster.workers lists those that there are.`
      this.#node.platform.defer(() => watcher(this.#gone.get(id) ?? new NoWorkers({ message }), this.#evidence.get(id)))
    }
    return () => void watchers?.delete(watcher)
  }

  /** Whether that id was ever given out. */
  hasKnown(id: WorkerId): boolean {
    return this.admitted.has(id) || this.#gone.has(id)
  }

  warn(message: string): void {
    this.#node.warn(message)
  }

  publishCapacity(failure?: string): void {
    this.#lastLoss = failure ?? this.#lastLoss
    const { coming, isOpen } = this.launches
    const { scalesTo } = this
    this.#node.get(Members).apply({ type: "outlook", outlook: { coming, isOpen, scalesTo, lastLoss: this.#lastLoss } })
  }

  /** Asks for a replacement if one is due. This comes before the loss is told, so that waiting work sees it coming. */
  #makeUpFor({ launch, member, dismissal, losses }: Admitted, message: string): void {
    const isFault = dismissal === undefined || dismissal.isFault === true
    const { max, withinMillis } = this.settings.replace
    const now = this.#node.now()
    const recent = isFault ? [...losses.filter((at) => now - at < withinMillis), now] : losses
    const hasServed = member !== undefined || losses.length > 0
    const isReplaced = launch !== undefined && hasServed && (dismissal?.replace ?? true) && recent.length <= max
    if (isReplaced) this.launches.replace(launch, recent)
    if (!member && launch && this.launches.underway.has(launch))
      return this.launches.fail(launch, 1, new LaunchFailed({ message: `A worker did not start. ${message}` }))
    if (isFault) {
      const spent = `It is not replaced: \`replace\` allows ${max} replacements for each place in ${withinMillis / 1000} s.`
      this.warn(`${message}${isReplaced ? " It is being replaced." : launch ? `\n${spent}` : ""}`)
    }
    this.publishCapacity(isFault ? message : undefined)
  }
}

/** Where clients can attach. Only the controller knows, and only some transports have such a place. */
export const brokerOf = (node: Node): Broker | undefined =>
  node.id === CONTROLLER ? node.get(Controller).network.broker : undefined

/** Throws on any other node. */
export const controller = (node: Node): Controller => {
  if (node.id === CONTROLLER) return node.get(Controller)
  throw new InvalidValue({ message: `Worker ${node.id} was asked something that only the controller knows.` })
}
