/** Jobs whose launcher is a child of the controller. The script and the secret go over its stdin, so no file is needed. */
import type { ChildProcessWithoutNullStreams } from "node:child_process"
import { createWriteStream, type WriteStream } from "node:fs"
import { join, resolve } from "node:path"
import { createInterface } from "node:readline"
import { type HostOrder, type HostPlan, LaunchFailed, type ManagerContext, type Placement } from "tutti/plugin"
import type { AttachedLauncher, Attachment } from "./AttachedLauncher.ts"
import { cancel, howItEnded, runAtExit, start, whyNotStarted } from "./command.ts"
import type { JobId, Status } from "./Lifecycle.ts"
import type { Jobs, Method } from "./manager.ts"
import { Queue } from "./Queue.ts"
import { makeLogDirectory, tail } from "./Spool.ts"
import { hostScript, shellOf } from "./script.ts"
import { type JobSettings, timing, wallTime } from "./settings.ts"
import { asOneLine, bootstrap, commandLine, quote } from "./shell.ts"
import { type Backend, Watch } from "./Watch.ts"

/** The first line that the script prints, which shows that its job has left the queue. */
const STARTED = "tutti: the job has started"

/** How long a launcher gets to exit after its stdin is closed, and again after SIGTERM. */
const EXIT_MILLIS = 2000

/** How long the output of a launcher that has exited is waited for. Its children may hold the pipes open. */
const OUTPUT_MILLIS = 500

const RUNNING: Status = { standing: "running", state: "running" }

/** Each attachment, with the index of its first host. */
const numbered = (attachments: ReadonlyArray<Attachment>): Array<readonly [Attachment, number]> => {
  let next = 0
  return attachments.map((attachment) => {
    const first = next
    next += attachment.spread?.hosts ?? 1
    return [attachment, first]
  })
}

const scriptOf = (
  launcher: AttachedLauncher,
  settings: JobSettings,
  plan: HostPlan,
  [attachment, first]: readonly [Attachment, number],
  tunnel?: string,
): string =>
  hostScript(plan, settings, {
    first: [
      ...(launcher.arrival === "queued" ? [`echo ${quote(STARTED)} >&2`] : []),
      ...(attachment.setUp ?? []),
      ...(attachment.target === undefined ? [] : [`tutti_target=${quote(attachment.target)}`]),
    ],
    index: attachment.spread ? `${first} + ${attachment.spread.rank}` : String(first),
    place: `${launcher.noun} ${launcher.idVariable ?? "$tutti_target"}`,
    flags: ["--secret-stdin", "--attached", ...(tunnel === undefined ? [] : ["--url", quote(tunnel)])],
    wallSeconds: wallTime(settings) ?? launcher.wallSeconds,
  })

/** One run of the launcher. */
interface LauncherRun {
  readonly id: JobId
  readonly attachment: Attachment
  readonly first: number
  readonly script: (tunnel?: string) => string
  readonly log: string | undefined
  /** The tail of its whole output. `outputs` has the tail of each host's own. */
  output: string
  readonly outputs: Map<number, string>
  state: "held back" | "queued" | "starting" | "joined"
  schedulerId?: string | undefined
  child?: ChildProcessWithoutNullStreams
  ended?: Promise<void>
  cancelled?: true
}

class AttachedJobs implements Jobs, Backend {
  readonly noun: string
  readonly #launcher: AttachedLauncher
  readonly #settings: JobSettings
  readonly #context: ManagerContext
  readonly #watch: Watch
  readonly #runs = new Map<JobId, LauncherRun>()
  /** The runs that have not joined yet, by target. */
  readonly #starting = new Map<string | undefined, Set<LauncherRun>>()
  readonly #stopping = new Set<Promise<unknown>>()
  readonly #queue: Queue | undefined

  constructor(launcher: AttachedLauncher, settings: JobSettings, context: ManagerContext) {
    this.noun = launcher.noun
    this.#launcher = launcher
    this.#settings = settings
    this.#context = context
    this.#queue = launcher.queue && new Queue(launcher.queue)
    this.#watch = new Watch(this, timing(settings), context)
    if (launcher.warning !== undefined) context.warn(launcher.warning)
  }

  async launch(order: HostOrder): Promise<Placement> {
    const logDir = this.#settings.logDir === undefined ? undefined : resolve(this.#settings.logDir)
    if (logDir !== undefined) makeLogDirectory(logDir)
    const runs = numbered(await this.#launcher.attachments(order, this.#context.url)).map((entry): LauncherRun => {
      const [attachment, first] = entry
      const id = `tutti-${order.tag}.${first}`
      const script = (tunnel?: string) => scriptOf(this.#launcher, this.#settings, order, entry, tunnel)
      const log = logDir && join(logDir, `${id}.log`)
      return { id, attachment, first, script, log, output: "", outputs: new Map(), state: "held back" }
    })
    try {
      await this.#startFirst(runs[0]!)
    } catch (error) {
      for (const run of runs) run.attachment.release?.()
      throw error
    }
    for (const run of runs) {
      const { target, spread } = run.attachment
      this.#runs.set(run.id, run)
      this.#starting.set(target, (this.#starting.get(target) ?? new Set<LauncherRun>()).add(run))
      this.#watch.add(order, [run.id], run.first, spread?.hosts ?? 1)
    }
    if (this.#runs.has(runs[0]!.id)) this.#attach(runs[0]!)
    for (const target of new Set(runs.map((run) => run.attachment.target))) this.#startMore(target)
    const placement = this.#watch.placement(order, this.#launcher.arrival)
    return {
      ...placement,
      joined: (index) => {
        placement.joined(index)
        const run = runs[runs.length === order.hosts ? index : runs.findLastIndex(({ first }) => first <= index)]!
        run.state = "joined"
        this.#settled(run)
      },
    }
  }

  #argv(run: LauncherRun) {
    return run.attachment.argv(bootstrap(shellOf(this.#settings)))
  }

  /**
   * Starts the first run alone, so that a fault common to all, such as a missing command, fails the launch only once.
   */
  async #startFirst(run: LauncherRun): Promise<void> {
    run.script()
    const argv = this.#argv(run)
    const child = start(argv, this.#launcher.withheld)
    await new Promise((spawned, failed) => {
      child.once("spawn", spawned)
      child.once("error", (cause) => failed(new LaunchFailed({ message: whyNotStarted(argv, cause), cause })))
    })
    run.child = child
  }

  #startMore(target: string | undefined): void {
    const runs = [...(this.#starting.get(target) ?? [])].slice(0, this.#launcher.startsAtOnce)
    for (const run of runs) if (run.state === "held back" && !run.cancelled) this.#attach(run)
  }

  #settled(run: LauncherRun): void {
    const { target } = run.attachment
    if (this.#starting.get(target)?.delete(run) && this.#launcher.startsAtOnce !== undefined) this.#startMore(target)
  }

  #attach(run: LauncherRun): void {
    const argv = this.#argv(run)
    const child = (run.child ??= start(argv, this.#launcher.withheld))
    const log = run.log === undefined ? undefined : this.#openLog(run.log)
    const send = (tunnel?: string) => child.stdin?.write(`${asOneLine(run.script(tunnel))}\n${this.#context.secret}\n`)
    let sent = run.attachment.tunnel === undefined
    if (sent) send()
    for (const input of [child.stdout, child.stderr]) {
      // A process that could not be started for want of file descriptors has no pipes.
      if (!input) continue
      createInterface({ input, crlfDelay: Infinity }).on("line", (line) => {
        const tunnel = sent ? undefined : run.attachment.tunnel?.(line)
        if (tunnel !== undefined) {
          sent = true
          send(tunnel)
        } else if (line === STARTED) this.#started(run)
        else {
          log?.write(`${line}\n`)
          this.#read(run, line)
        }
      })
    }
    run.ended = new Promise<Status>((ended) => {
      child.on("error", (error) => ended({ standing: "ended", state: whyNotStarted(argv, error) }))
      child.on("exit", (code, signal) => {
        const status = { standing: "ended", state: howItEnded(code, signal) } as const
        const timer = setTimeout(ended, OUTPUT_MILLIS, status)
        child.on("close", () => {
          clearTimeout(timer)
          ended(status)
        })
      })
    }).then((status) => {
      for (const pipe of child.stdio) pipe?.destroy()
      log?.end()
      // Free its target first, since the cluster asks for a replacement as soon as it hears of the exit.
      run.attachment.release?.()
      this.#watch.see(run.id, status)
      this.#runs.delete(run.id)
      this.#settled(run)
    })
    run.state = "queued"
    if (this.#launcher.arrival === "now") this.#started(run)
  }

  #openLog(path: string): WriteStream {
    return createWriteStream(path, { flags: "a" }).on("error", (error) =>
      this.#context.warn(`The log ${path} cannot be written: ${error.message}`),
    )
  }

  #started(run: LauncherRun): void {
    if (run.state === "queued") run.state = "starting"
    this.#watch.see(run.id, RUNNING)
  }

  #read(run: LauncherRun, line: string): void {
    run.output = tail(`${run.output}${line}\n`)
    run.schedulerId ??= this.#launcher.jobId?.(line)
    const label = this.#launcher.label?.(line)
    if (label) run.outputs.set(label.rank, tail(`${run.outputs.get(label.rank) ?? ""}${label.text}\n`))
    const ended = this.#launcher.ended?.(line)
    for (const rank of ended?.ranks ?? [])
      this.#watch.hostEnded(run.id, run.first + rank, ended!.how, run.outputs.get(rank)?.trim())
  }

  async poll(jobs: ReadonlyArray<JobId>): Promise<ReadonlyMap<JobId, Status>> {
    const runs = jobs.flatMap((job) => this.#runs.get(job) ?? [])
    const waiting = new Set(runs.filter(({ state }) => state === "queued").map(({ attachment }) => attachment.name))
    const listings = waiting.size > 0 ? await this.#queue?.list([], ({ name }) => waiting.has(name)) : []
    const byName = new Map(listings?.map((listing) => [listing.name, listing]))
    const statusOf = (run: LauncherRun): Status => {
      if (run.state === "starting" || run.state === "joined") return RUNNING
      const listing = byName.get(run.attachment.name)
      run.schedulerId ??= listing?.id
      return listing ?? { standing: "queued", state: "waiting", reason: run.output.trim().split("\n").at(-1) }
    }
    return new Map(runs.map((run) => [run.id, statusOf(run)]))
  }

  name(job: JobId): string {
    const run = this.#runs.get(job)
    return run?.schedulerId ?? run?.attachment.target ?? job
  }

  output(job: JobId) {
    return { text: this.#runs.get(job)?.output.trim() || undefined }
  }

  cancel(jobs: ReadonlyArray<JobId>): void {
    const runs = jobs.flatMap((job) => this.#runs.get(job) ?? [])
    for (const run of runs) run.cancelled = true
    const stopping = Promise.all(runs.map((run) => this.#stop(run))).then(() => this.#dequeue(runs))
    this.#stopping.add(stopping)
    void stopping.then(() => this.#stopping.delete(stopping))
  }

  #queuedIds(runs: Iterable<LauncherRun>): Array<string> {
    return [...runs].flatMap((run) => (run.state === "joined" ? [] : (run.schedulerId ?? run.attachment.name ?? [])))
  }

  async #dequeue(runs: ReadonlyArray<LauncherRun>): Promise<void> {
    const ids = this.#queuedIds(runs)
    const complaint = this.#launcher.cancel && ids.length > 0 && (await cancel(this.#launcher.cancel, ids))
    if (complaint) this.#context.warn(complaint)
  }

  /** A host exits when its stdin closes. Signals are for a launcher that has no host yet, or a frozen one. */
  async #stop(run: LauncherRun): Promise<void> {
    const { child } = run
    if (run.ended === undefined) {
      child?.kill("SIGKILL")
      run.attachment.release?.()
      this.#runs.delete(run.id)
      return this.#settled(run)
    }
    child!.stdin?.end()
    const grace = run.state === "joined" ? EXIT_MILLIS : 0
    const timers = [
      setTimeout(() => signalGroup(child!, politeSignal(run)), grace),
      setTimeout(() => signalGroup(child!, "SIGKILL"), grace + EXIT_MILLIS),
    ]
    await run.ended
    for (const timer of timers) clearTimeout(timer)
  }

  async close(): Promise<void> {
    this.#watch.close()
    await Promise.all(this.#stopping)
  }

  abort(): void {
    const runs = [...this.#runs.values()]
    for (const run of runs) if (run.child && run.state !== "joined") signalGroup(run.child, politeSignal(run))
    const ids = this.#queuedIds(runs)
    if (this.#launcher.cancel && ids.length > 0) runAtExit([...this.#launcher.cancel.argv, ...ids])
  }
}

/** A waiting qrsh ignores SIGTERM, and withdraws its job on SIGINT. To srun, SIGINT only asks how things stand. */
const politeSignal = ({ state }: LauncherRun): NodeJS.Signals => (state === "queued" ? "SIGINT" : "SIGTERM")

/** Signals the launcher's whole process group, which includes whatever a prologue started. */
const signalGroup = ({ pid, exitCode, signalCode }: ChildProcessWithoutNullStreams, signal: NodeJS.Signals): void => {
  try {
    if (pid !== undefined && exitCode === null && signalCode === null) process.kill(-pid, signal)
  } catch {
    // It has just ended by itself.
  }
}

/** Starts hosts through a command that stays attached to them. */
export const attached = (launcher: AttachedLauncher, settings: JobSettings): Method => ({
  open: (context) => new AttachedJobs(launcher, settings, context),
  async script(plan) {
    const entries = numbered(await launcher.attachments(plan, "nats://127.0.0.1:4222"))
    const commands = entries.map(([attachment]) => commandLine(attachment.argv(bootstrap(shellOf(settings)))))
    const script = scriptOf(launcher, settings, plan, entries[0]!)
    return `${commands.join("\n")}\n\n# Each is sent its script and then the secret, on stdin. The first one's script:\n${script}`
  },
})
