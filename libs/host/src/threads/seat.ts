import { type MessagePort, receiveMessageOnPort, workerData } from "node:worker_threads"
import { type Batch, CONTROLLER, Ledger, type Port, type Seat, type Signal, type WorkerId } from "tutti/plugin/wire"
import {
  type Envelope,
  type Guest,
  type GuestReport,
  isEnvelope,
  type Neighbour,
  post,
  type SignalAnswer,
  type SignalRequest,
  type ThreadData,
} from "./messages.ts"

/** A worker thread's port: straight to its neighbours, and through its keeper to everyone else. */
class ThreadPort implements Port {
  readonly #data: ThreadData["tuttiWorker"]
  readonly #neighbours = new Map<WorkerId, { readonly port: MessagePort; readonly ledger: Ledger }>()
  readonly #questions = new Map<number, { readonly to: WorkerId; readonly answer: (started: number) => void }>()
  #lastQuestion = 0
  #receive: (from: WorkerId, batch: Batch) => void = () => {}

  constructor(data: ThreadData["tuttiWorker"]) {
    this.#data = data
  }

  listen(receive: (from: WorkerId, batch: Batch) => void): void {
    this.#receive = receive
    this.#data.keeper.on("message", this.#onMessage)
    this.#data.introductions.on("message", (neighbour: Neighbour) => this.#meet(neighbour))
  }

  send(to: WorkerId, batch: Batch): void {
    const neighbour = this.#neighbour(to)
    if (neighbour) post(neighbour.port, this.#data.id, batch)
    else post(this.#data.keeper, to, batch)
  }

  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    const started = this.#neighbour(to)?.ledger.apply(this.#data.id, signal)
    if (started !== undefined) {
      if (answer) queueMicrotask(() => answer(started))
      return
    }
    const question = answer ? ++this.#lastQuestion : 0
    if (answer) this.#questions.set(question, { to, answer })
    this.#data.keeper.postMessage({ to, signal, question } satisfies SignalRequest)
  }

  sharesMemory(to: WorkerId): boolean {
    return to === CONTROLLER ? this.#data.nearController : this.#neighbour(to) !== undefined
  }

  forget(node: WorkerId): void {
    for (const [question, { to }] of this.#questions) if (to === node) this.#questions.delete(question)
  }

  readonly #onMessage = (message: Envelope | SignalAnswer): void => {
    if (isEnvelope(message)) return this.#receive(message[0], { frames: message[1], buffers: message[2] })
    const asked = this.#questions.get(message.question)
    this.#questions.delete(message.question)
    asked?.answer(message.started)
  }

  #meet({ id, port, ledger }: Neighbour): void {
    this.#neighbours.set(id, { port, ledger: new Ledger(ledger) })
    port.on("message", this.#onMessage).on("close", () => this.#neighbours.delete(id))
  }

  /** Reads pending introductions first: a batch sent through the keeper could be overtaken by a later, direct one. */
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

/** This thread's seat, if it was started to be a worker. Only the first copy of Tutti that asks gets it. */
export const takeThreadSeat = (): Seat | undefined => {
  const data = threadData()
  if (!data || taken in data) return undefined
  Object.assign(data, { [taken]: true })
  return { id: data.id, port: new ThreadPort(data), ledger: new Ledger(data.ledger), settings: data.settings }
}

export interface GuestSeat extends Guest {
  report(report: GuestReport): void
}

/** The worker in another language that this thread is to start, if any. */
export const guestSeat = (): GuestSeat | undefined => {
  const data = threadData()
  return data?.guest && { ...data.guest, report: (report) => data.keeper.postMessage(report) }
}
