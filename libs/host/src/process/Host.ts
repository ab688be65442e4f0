/**
 * A host's main thread. It runs no user code and decodes no batch, so it keeps up heartbeats and answers signals
 * however busy its workers are.
 */
import { setTimeout as sleep } from "node:timers/promises"
import type { Loss, WorkerId } from "tutti/plugin"
import { type Address, type Dial, DialFailed, messageOf } from "../Carrier.ts"
import { defaultLiveness } from "../endpoint/FailureDetector.ts"
import { type Ending, MemberEndpoint, type MemberEvent } from "../endpoint/MemberEndpoint.ts"
import { type NoteOf, STOPPED } from "../endpoint/notes.ts"
import { type RunningEndpoint, runEndpoint } from "../endpoint/runEndpoint.ts"
import { linkSettings } from "../links/realLinks.ts"
import { ThreadGroup, type ThreadOptions } from "../threads/ThreadGroup.ts"
import { type Brief, type FromHost, RETIRING_SIGNALS, type ToHost } from "./brief.ts"
import { killGroup, within } from "./group.ts"

/** Within the 30 seconds that Slurm and Kubernetes leave between SIGTERM and SIGKILL. */
const RETIRE_GRACE_MILLIS = 25_000

/** How long after the grace a retiring host leaves by itself, if the controller is too busy to dismiss it. */
const DISMISSAL_MILLIS = 3000

/** A thread ends at once when it is told to, unless it is inside native code, such as `execSync`. */
const STOP_MILLIS = 1000

const REDIAL_MILLIS = 300

const tellParent = (message: FromHost): Promise<unknown> =>
  new Promise((resolve) => (process.connected ? process.send?.(message, resolve) : resolve(undefined)))

class Host {
  readonly #entry: string
  #running: RunningEndpoint<MemberEndpoint> | undefined
  /** Made when the controller's welcome arrives. */
  #threads: ThreadGroup | undefined
  #threadOptions: ThreadOptions = {}
  /** The workers whose end has yet to be reported. */
  readonly #workers = new Set<WorkerId>()
  readonly #stopping = new Set<WorkerId>()
  #address: Address | undefined
  #parent: Address | undefined
  #forwardsOutput = false
  #retiring = false
  #ended = false

  constructor(entry: string) {
    this.#entry = entry
  }

  async join(dial: Dial, brief: Brief, address: Address): Promise<void> {
    this.#address = address
    this.#parent = brief.parent
    for (let tries = 0; !this.#ended; tries++) {
      try {
        this.#running = await this.#connect(dial, brief, address)
        return
      } catch (error) {
        const mayPass = error instanceof DialFailed && error.mayPass
        const reason = `could not connect: ${messageOf(error).replace(/\.$/, "")}`
        if (!mayPass || performance.now() > (brief.patienceMillis ?? Infinity))
          return this.leave({ how: mayPass ? "lost" : "refused", reason })
        if (tries === 0) void tellParent({ kind: "waiting", why: messageOf(error) })
        await sleep(REDIAL_MILLIS)
      }
    }
  }

  retire(cause: string): void {
    if (this.#retiring) return
    this.#retiring = true
    if (!this.#threads) return this.leave({ how: "dismissed", reason: cause })
    this.#tell({ kind: "retiring", reason: cause, graceMillis: RETIRE_GRACE_MILLIS })
    setTimeout(() => this.leave({ how: "dismissed", reason: cause }), RETIRE_GRACE_MILLIS + DISMISSAL_MILLIS)
  }

  relay({ stream, lines }: Extract<ToHost, { kind: "output" }>): void {
    if (this.#forwardsOutput) this.#tell({ kind: "output", stream, lines })
    else void tellParent({ kind: "printed" })
  }

  orphan(): void {
    const exit = { reason: "has died, as one of its hosts saw" }
    if (this.#parent !== undefined) this.#running?.endpoint.command({ kind: "mourn", address: this.#parent, exit })
    this.leave({ how: "lost", reason: "lost the process that had started it" })
  }

  leave(ending: Ending): void {
    this.#running?.endpoint.command({ kind: "leave", ending })
    void this.#end(ending)
  }

  #connect(dial: Dial, brief: Brief, address: Address): Promise<RunningEndpoint<MemberEndpoint>> {
    return runEndpoint<MemberEndpoint, MemberEvent>({
      dial,
      route: brief.route,
      address,
      silenceMillis: brief.silenceMillis ?? defaultLiveness.silenceMillis,
      build: (io) => {
        const { deadline } = brief
        const wallMillis = deadline === undefined ? undefined : Math.max(0, Math.floor(deadline - Date.now()))
        return new MemberEndpoint(io, { ...brief, hello: { ...brief.hello, wallMillis } })
      },
      deliver: (from, to, batch) => this.#threads?.send(from, to, batch),
      signal: (from, to, signal) => this.#threads?.signal(from, to, signal) ?? signal[1],
      emit: (event) => this.#onEvent(event, brief),
    })
  }

  #onEvent(event: MemberEvent, brief: Brief): void {
    if (event.kind === "joined") return void tellParent(event)
    if (event.kind === "ended") return void this.#end(event.ending)
    if (event.kind !== "note") return
    const { note } = event
    if (note.kind === "welcome") this.#welcome(note, brief)
    else if (note.kind === "start") this.#start(note.worker)
    else if (note.kind === "stop") void this.#stop(note.worker)
    else if (note.kind === "printed") void tellParent(note)
  }

  #welcome(welcome: NoteOf<"welcome">, brief: Brief): void {
    const { route, quiet, codeRoot, guest = welcome.guest, loaders = [] } = brief
    const endpoint = this.#running?.endpoint
    if (!endpoint) return
    this.#forwardsOutput = welcome.settings.forwardOutput && !quiet
    const keepsOutput = quiet || welcome.settings.keepsOutput
    // Workers inherit these, so a module that reads its arguments sees what it would see on a thread of the controller.
    process.argv.splice(2, Infinity, ...welcome.argv)
    const threads: ThreadGroup = new ThreadGroup({
      entry: this.#entry,
      settings: {
        ...welcome.settings,
        forwardOutput: this.#forwardsOutput,
        keepsOutput,
        codeRoot,
        process: this.#address,
      },
      isController: false,
      links: linkSettings(welcome.linkKey, route, this.#running?.localAddress),
      forward: (from, to, batch) => {
        if (!this.#workers.has(from)) return
        if (threads.has(to)) threads.send(from, to, batch)
        else endpoint.send(from, to, batch)
      },
      signal: (from, to, signal, answer) => {
        if (!threads.has(to)) return endpoint.signal(from, to, signal, answer)
        const started = threads.signal(from, to, signal)
        answer?.(started)
      },
      exited: (worker, loss) => this.#exited(worker, loss, false),
    })
    this.#threadOptions = { loaders: [...welcome.nodeFlags, ...loaders], guest }
    this.#threads = threads
  }

  #start(worker: WorkerId): void {
    this.#workers.add(worker)
    try {
      this.#threads?.start(worker, this.#threadOptions)
    } catch (error) {
      this.#exited(worker, { reason: `could not be made (${error})` }, false)
    }
  }

  async #stop(worker: WorkerId): Promise<void> {
    if (!this.#threads || !this.#workers.has(worker)) return
    this.#stopping.add(worker)
    await within(STOP_MILLIS, this.#threads.stop(worker))
    if (this.#threads.has(worker)) this.#exited(worker, { reason: STOPPED }, true)
  }

  #exited(worker: WorkerId, loss: Loss, stuck: boolean): void {
    if (!this.#workers.delete(worker)) return
    const reason = this.#stopping.delete(worker) ? STOPPED : loss.reason
    this.#tell({ kind: "exited", worker, loss: { ...loss, reason }, stuck })
  }

  #tell(note: NoteOf<"exited" | "retiring" | "output">): void {
    this.#running?.endpoint.command({ kind: "tell", note })
  }

  /**
   * Ends by killing its own process group: `process.exit` would wait for a stuck thread, and leave subprocesses
   * running.
   */
  async #end(ending: Ending): Promise<void> {
    if (this.#ended) return
    this.#ended = true
    const farewells = [tellParent({ kind: "ended", ending }), this.#threads?.stopAll(), this.#running?.close()]
    await within(STOP_MILLIS, Promise.allSettled(farewells))
    killGroup(process.pid)
  }
}

/** Makes this process a host. Its parent is a `HostProcess`, and it does not outlive that. */
export const runHost = (entry: string, dial: Dial): void => {
  const host = new Host(entry)
  process.on("disconnect", () => host.orphan())
  if (!process.connected) host.orphan()
  for (const signal of RETIRING_SIGNALS) process.on(signal, () => host.retire(`got ${signal}`))
  process.on("message", (message: ToHost) => {
    if (message.kind === "brief") void host.join(dial, message.brief, message.address)
    else if (message.kind === "retire") host.retire(message.reason)
    else host.relay(message)
  })
}
