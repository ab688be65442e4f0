import { type MessagePort, receiveMessageOnPort, workerData } from "node:worker_threads"
import {
  CONTROLLER,
  type Draft,
  type FrameBatch,
  type Port,
  type Seat,
  SharedProgress,
  type Signal,
  type WorkerId,
} from "#core/wire"
import { afterUnreferenced, Custodian } from "../custody/Custodian.ts"
import { SharedDraft } from "../custody/SharedDraft.ts"
import { withLinks } from "../links/realLinks.ts"
import {
  type EntrustedPage,
  type Guest,
  type GuestReport,
  isPostedBatch,
  type Neighbour,
  type PostedBatch,
  post,
  type SignalAnswer,
  type SignalRequest,
  type ThreadData,
} from "./messages.ts"

/** A worker thread's port: straight to its neighbours, and through its parent to everyone else. */
class ThreadPort implements Port {
  readonly #data: ThreadData["tuttiWorker"]
  readonly #neighbours = new Map<WorkerId, { readonly port: MessagePort; readonly progress: SharedProgress }>()
  readonly #questions = new Map<number, { readonly to: WorkerId; readonly answer: (started: number) => void }>()
  #lastQuestion = 0
  #receive: (from: WorkerId, batch: FrameBatch) => void = () => {}

  constructor(data: ThreadData["tuttiWorker"]) {
    this.#data = data
  }

  listen(receive: (from: WorkerId, batch: FrameBatch) => void): void {
    this.#receive = receive
    this.#listenTo(this.#data.parent, CONTROLLER)
    this.#data.introductions.on("message", (neighbour: Neighbour) => this.#meet(neighbour))
  }

  send(to: WorkerId, batch: FrameBatch): void {
    const neighbour = this.#neighbour(to)
    if (neighbour) post(neighbour.port, this.#data.id, batch)
    else post(this.#data.parent, to, batch)
  }

  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    const started = this.#neighbour(to)?.progress.apply(this.#data.id, signal)
    if (started !== undefined) {
      if (answer) queueMicrotask(() => answer(started))
      return
    }
    const question = answer ? ++this.#lastQuestion : 0
    if (answer) this.#questions.set(question, { to, answer })
    this.#data.parent.postMessage({ to, signal, question } satisfies SignalRequest)
  }

  entrust(page: SharedArrayBuffer): void {
    this.#data.parent.postMessage({ page } satisfies EntrustedPage)
  }

  /** A neighbour is the custodian of its own draft, which then needs no third thread to be free. */
  draftFor(to: WorkerId): Draft {
    const port = this.#neighbour(to)?.port ?? this.#data.parent
    return new SharedDraft(to, (page) => port.postMessage({ page } satisfies EntrustedPage))
  }

  sharesMemory(to: WorkerId): boolean {
    return to === CONTROLLER ? this.#data.nearController : this.#neighbour(to) !== undefined
  }

  forget(node: WorkerId): void {
    for (const [question, { to }] of this.#questions) if (to === node) this.#questions.delete(question)
  }

  /** `author` is the node whose drafts come by that port. */
  #listenTo(port: MessagePort, author: WorkerId): void {
    const custodian = new Custodian({ forward: (_, draft) => this.#receive(author, draft), after: afterUnreferenced })
    port.on("message", (message: PostedBatch | EntrustedPage | SignalAnswer) => {
      if (isPostedBatch(message)) return this.#receive(message[0], { frames: message[1], buffers: message[2] })
      if ("page" in message) return custodian.watch(message.page)
      const asked = this.#questions.get(message.question)
      this.#questions.delete(message.question)
      asked?.answer(message.started)
    })
  }

  #meet({ id, port, progress }: Neighbour): void {
    this.#neighbours.set(id, { port, progress: new SharedProgress(progress) })
    this.#listenTo(port, id)
    port.on("close", () => this.#neighbours.delete(id))
  }

  /** Reads pending introductions first: a batch sent through the parent could be overtaken by a later, direct one. */
  #neighbour(id: WorkerId) {
    if (id === CONTROLLER) return undefined
    while (!this.#neighbours.has(id)) {
      const introduction = receiveMessageOnPort(this.#data.introductions)
      if (!introduction) break
      this.#meet(introduction.message)
    }
    return this.#neighbours.get(id)
  }
}

const threadData = (): ThreadData["tuttiWorker"] | undefined => (workerData as Partial<ThreadData> | null)?.tuttiWorker

/** Whether this thread was started to be a worker. */
export const isWorkerThread = (): boolean => threadData() !== undefined

/** Where this worker's relative paths start, if its process may have changed directory. */
export const threadDirectory = (): string | undefined => threadData()?.directory

const taken = Symbol.for("tutti/seat-taken")

/**
 * The seat (id, port and settings) of the worker that this thread is to run, if any. If several copies of Tutti are
 * loaded, only the first that asks gets it.
 */
export const takeThreadSeat = (): Seat | undefined => {
  const data = threadData()
  if (!data || taken in data) return undefined
  Object.assign(data, { [taken]: true })
  const hostsWay = new ThreadPort(data)
  const port = data.links ? withLinks(data.id, hostsWay, data.links) : hostsWay
  return { id: data.id, port, ledger: new SharedProgress(data.progress), settings: data.settings }
}

export interface GuestSeat extends Guest {
  report(report: GuestReport): void
}

/** The worker in another language that this thread is to start, if any. */
export const guestSeat = (): GuestSeat | undefined => {
  const data = threadData()
  return data?.guest && { ...data.guest, report: (report) => data.parent.postMessage(report) }
}
