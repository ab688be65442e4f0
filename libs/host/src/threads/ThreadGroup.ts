import { MessageChannel, type MessagePort, type Worker } from "node:worker_threads"
import {
  type Draft,
  type FrameBatch,
  type Loss,
  SharedProgress,
  type Signal,
  type WorkerId,
  type WorkerSettings,
} from "#core/wire"
import { afterUnreferenced, Custodian } from "../custody/Custodian.ts"
import { SharedDraft } from "../custody/SharedDraft.ts"
import type { LinkSettings } from "../links/realLinks.ts"
import { within } from "../process/group.ts"
import type { Guest, GuestReport, Neighbour, ThreadData, ToParent, ToThread } from "./messages.ts"
import { startThread } from "./startThread.ts"
import { ThreadChannel } from "./ThreadChannel.ts"

/** The thread that starts and owns a group of worker threads: the controller, or a host's main thread. */
export interface ThreadParent {
  readonly entry: string
  readonly settings: WorkerSettings
  /** Whether the parent is the controller. */
  readonly isController: boolean
  /** Present if the workers may open direct links to nodes outside the group. */
  readonly links?: LinkSettings | undefined
  /** A worker has a batch for a node outside the group. */
  forward(from: WorkerId, to: WorkerId, batch: FrameBatch): void
  /** A worker has a signal for a node outside the group. */
  signal(from: WorkerId, to: WorkerId, signal: Signal, answer?: (started: number) => void): void
  /** A thread has ended, and all that it sent has been forwarded. */
  exited(worker: WorkerId, loss: Loss): void
  /** A thread that was told to end has not, so it is inside native code. It ends when that returns. */
  stuck?(worker: WorkerId): void
}

export interface ThreadOptions {
  readonly env?: Readonly<Record<string, string>> | undefined
  readonly nodeFlags?: ReadonlyArray<string> | undefined
  /** The module-loading flags of another process: the controller, or a host's supervisor. */
  readonly loaders?: ReadonlyArray<string> | undefined
  readonly maxHeapMb?: number | undefined
  readonly guest?: Guest | undefined
  /** Where its relative paths start, and its guest runs. Default: the process's working directory. */
  readonly directory?: string | undefined
}

interface Thread {
  readonly worker: Worker
  readonly channel: ThreadChannel<ToThread, ToParent>
  readonly introductions: MessagePort
  readonly progress: SharedProgress
  guest?: GuestReport
  stopped?: Promise<void>
}

/** How long a thread gets to report the exit and the last output of its killed guest, before it is terminated. */
const GUEST_EXIT_MILLIS = 500

/** A thread ends within this when it is told to, even on a busy machine, unless it is inside native code. */
const STUCK_MILLIS = 2000

/** Kills the thread's guest. Returns false if it has none that is running. */
const killGuest = ({ guest }: Thread): boolean => {
  try {
    return guest?.pid !== undefined && process.kill(guest.pid, "SIGKILL")
  } catch {
    return false
  }
}

const explainExit = (code: number, error: unknown): string => {
  if (error === undefined) return `exited with code ${code}`
  if (!(error instanceof Error)) return `died of an uncaught ${String(error)}`
  if ("code" in error && error.code === "ERR_WORKER_OUT_OF_MEMORY") return "ran out of memory"
  return `died of an uncaught error (${error.stack ?? error.message})`
}

/** The worker threads of one process. Each pair has its own channel, so none depends on the parent's event loop. */
export class ThreadGroup {
  readonly #parent: ThreadParent
  readonly #threads = new Map<WorkerId, Thread>()

  constructor(parent: ThreadParent) {
    this.#parent = parent
  }

  get size(): number {
    return this.#threads.size
  }

  has(worker: WorkerId): boolean {
    return this.#threads.has(worker)
  }

  /** Throws where Node refuses the options. */
  start(id: WorkerId, options: ThreadOptions): void {
    const { entry, settings, isController, links } = this.#parent
    const frames = new MessageChannel()
    const introductions = new MessageChannel()
    const progress = SharedProgress.forWorker(id, settings.isReplicated)
    const workerData: ThreadData = {
      tuttiWorker: {
        id,
        settings,
        progress: progress.memory,
        parent: frames.port2,
        nearController: isController,
        introductions: introductions.port2,
        guest: options.guest,
        links,
        directory: options.directory,
      },
    }
    const worker = startThread(entry, options.loaders ?? [], {
      name: `tutti worker ${id}`,
      workerData,
      transferList: [frames.port2, introductions.port2],
      argv: process.argv.slice(2),
      execArgv: [...(options.nodeFlags ?? [])],
      env: { ...process.env, ...options.env },
      resourceLimits: options.maxHeapMb === undefined ? {} : { maxOldGenerationSizeMb: options.maxHeapMb },
    })
    const thread: Thread = {
      worker,
      channel: new ThreadChannel(frames.port1),
      introductions: introductions.port1,
      progress,
    }
    for (const [otherId, other] of this.#threads) {
      const { port1, port2 } = new MessageChannel()
      other.introductions.postMessage({ id, port: port1, progress: progress.memory } satisfies Neighbour, [port1])
      thread.introductions.postMessage(
        { id: otherId, port: port2, progress: other.progress.memory } satisfies Neighbour,
        [port2],
      )
    }
    this.#threads.set(id, thread)
    this.#watch(id, thread)
  }

  send(from: WorkerId, to: WorkerId, batch: FrameBatch): void {
    this.#threads.get(to)?.channel.send(from, batch)
  }

  /** For a parent that is the controller: its draft for a worker, which is that draft's custodian. */
  draftFor(to: WorkerId): Draft {
    return new SharedDraft(to, (page) => this.#threads.get(to)?.channel.tell({ page }))
  }

  /** Applies a signal through the worker's shared memory, which works while it computes, and returns the answer. */
  signal(from: WorkerId, to: WorkerId, signal: Signal): number {
    return this.#threads.get(to)?.progress.apply(from, signal) ?? signal[1]
  }

  async stop(worker: WorkerId): Promise<void> {
    const thread = this.#threads.get(worker)
    if (!thread) return
    thread.stopped ??= this.#terminate(worker, thread)
    await thread.stopped
  }

  async stopAll(): Promise<void> {
    await Promise.all(Array.from(this.#threads.keys(), (worker) => this.stop(worker)))
  }

  async #terminate(id: WorkerId, thread: Thread): Promise<void> {
    if (killGuest(thread)) await within(GUEST_EXIT_MILLIS, new Promise((exited) => thread.worker.once("exit", exited)))
    // If the parent was busy, the thread's exit event may still be queued. `setImmediate` lets that be handled first.
    const late = setTimeout(() => setImmediate(() => this.has(id) && this.#parent.stuck?.(id)), STUCK_MILLIS)
    await thread.worker.terminate()
    clearTimeout(late)
  }

  #watch(id: WorkerId, thread: Thread): void {
    const { worker, channel, introductions, progress } = thread
    const custodian = new Custodian({
      forward: (to, batch) => this.#parent.forward(id, to, batch),
      after: afterUnreferenced,
    })
    channel.listen({
      batch: (to, batch) => this.#parent.forward(id, to, batch),
      message: (message) => {
        if ("page" in message) return custodian.watch(message.page)
        if ("pid" in message) return void Object.assign(thread, { guest: message })
        const { to, signal, question } = message
        const answer = (started: number) => channel.tell({ question, started })
        this.#parent.signal(id, to, signal, question === 0 ? undefined : answer)
      },
    })
    let uncaught: unknown
    worker.on("error", (error) => {
      uncaught = error
    })
    worker.on("exit", (code) => {
      channel.close()
      custodian.close()
      introductions.close()
      this.#threads.delete(id)
      killGuest(thread)
      this.#parent.exited(id, {
        reason: explainExit(code, uncaught),
        ...thread.guest?.loss,
        evidence: progress.evidence(),
      })
    })
  }
}
