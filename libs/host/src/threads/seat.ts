import { receiveMessageOnPort, workerData } from "node:worker_threads"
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
import type { Guest, GuestReport, Neighbour, ThreadData, ToParent, ToThread } from "./messages.ts"
import { ThreadChannel } from "./ThreadChannel.ts"

type Channel = ThreadChannel<ToParent, ToThread>

/** A worker thread's port: straight to its neighbours, and through its parent to everyone else. */
class ThreadPort implements Port {
  readonly #data: ThreadData["tuttiWorker"]
  readonly #parent: Channel
  readonly #neighbours = new Map<WorkerId, { readonly channel: Channel; readonly progress: SharedProgress }>()
  readonly #questions = new Map<number, { readonly to: WorkerId; readonly answer: (started: number) => void }>()
  #lastQuestion = 0
  #receive: (from: WorkerId, batch: FrameBatch) => void = () => {}

  constructor(data: ThreadData["tuttiWorker"], parent: Channel) {
    this.#data = data
    this.#parent = parent
  }

  listen(receive: (from: WorkerId, batch: FrameBatch) => void): void {
    this.#receive = receive
    this.#listenTo(this.#parent, CONTROLLER)
    this.#data.introductions.on("message", (neighbour: Neighbour) => this.#meet(neighbour))
  }

  send(to: WorkerId, batch: FrameBatch): void {
    const neighbour = this.#neighbour(to)
    if (neighbour) neighbour.channel.send(this.#data.id, batch)
    else this.#parent.send(to, batch)
  }

  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    const started = this.#neighbour(to)?.progress.apply(this.#data.id, signal)
    if (started !== undefined) {
      if (answer) queueMicrotask(() => answer(started))
      return
    }
    const question = answer ? ++this.#lastQuestion : 0
    if (answer) this.#questions.set(question, { to, answer })
    this.#parent.tell({ to, signal, question })
  }

  entrust(page: SharedArrayBuffer): void {
    this.#parent.tell({ page })
  }

  /** A neighbour is the custodian of its own draft, which then needs no third thread to be free. */
  draftFor(to: WorkerId): Draft {
    const channel = this.#neighbour(to)?.channel ?? this.#parent
    return new SharedDraft(to, (page) => channel.tell({ page }))
  }

  sharesMemory(to: WorkerId): boolean {
    return to === CONTROLLER ? this.#data.nearController : this.#neighbour(to) !== undefined
  }

  forget(node: WorkerId): void {
    for (const [question, { to }] of this.#questions) if (to === node) this.#questions.delete(question)
  }

  /** `author` is the node whose drafts come by that channel. */
  #listenTo(channel: Channel, author: WorkerId): void {
    const custodian = new Custodian({ forward: (_, draft) => this.#receive(author, draft), after: afterUnreferenced })
    channel.listen({
      batch: (from, batch) => this.#receive(from, batch),
      message: (message) => {
        if ("page" in message) return custodian.watch(message.page)
        const asked = this.#questions.get(message.question)
        this.#questions.delete(message.question)
        asked?.answer(message.started)
      },
    })
  }

  #meet({ id, port, progress }: Neighbour): void {
    const channel: Channel = new ThreadChannel(port)
    this.#neighbours.set(id, { channel, progress: new SharedProgress(progress) })
    this.#listenTo(channel, id)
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

/** A thread has one channel to its parent, which its port and its guest's reports share. */
let toParent: Channel | undefined

const taken = Symbol.for("tutti/seat-taken")

/**
 * The seat (id, port and settings) of the worker that this thread is to run, if any. If several copies of Tutti are
 * loaded, only the first that asks gets it.
 */
export const takeThreadSeat = (): Seat | undefined => {
  const data = threadData()
  if (!data || taken in data) return undefined
  Object.assign(data, { [taken]: true })
  toParent = new ThreadChannel(data.parent)
  const port = new ThreadPort(data, toParent)
  return { id: data.id, port, ledger: new SharedProgress(data.progress), settings: data.settings }
}

/** That seat with direct links, if its worker may have any. Only then is their code loaded. */
export const withSeatLinks = async (seat: Seat): Promise<Seat> => {
  const { links } = threadData()!
  if (!links) return seat
  const { withLinks } = await import("../links/realLinks.ts")
  return { ...seat, port: withLinks(seat.id, seat.port as ThreadPort, links) }
}

export interface GuestSeat extends Guest {
  report(report: GuestReport): void
}

/** The worker in another language that this thread is to start, if any. */
export const guestSeat = (): GuestSeat | undefined => {
  const data = threadData()
  return data?.guest && { ...data.guest, report: (report) => toParent!.tell(report) }
}
