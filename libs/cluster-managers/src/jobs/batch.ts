/** Batch jobs: they are submitted to a scheduler, and then polled. */
import { join, resolve } from "node:path"
import { type HostOrder, type HostPlan, LaunchFailed, type ManagerContext, type Placement } from "tutti/plugin"
import type { BatchScheduler, Submission } from "./BatchScheduler.ts"
import { cancel, run, runAtExit } from "./command.ts"
import type { JobId, Status } from "./Lifecycle.ts"
import type { Jobs, Method } from "./manager.ts"
import { Queue } from "./Queue.ts"
import { readTail, Spool } from "./Spool.ts"
import { directoryOf, hostScript, shellOf } from "./script.ts"
import { type JobSettings, timing, wallTime } from "./settings.ts"
import { commandLine, quote } from "./shell.ts"
import { type Backend, Watch } from "./Watch.ts"

/** The default limit of both Slurm and LSF. */
const MAX_ARRAY_SIZE = 1000

/** Cancels are gathered for this long into one command. Hosts leave in bunches, and a dismissed one exits by itself. */
const CANCEL_DELAY_MILLIS = 500

/** Keeps a command line far below any system's limit. */
const MAX_IDS_PER_COMMAND = 2000

const logDirectory = (plan: HostPlan, settings: JobSettings): string =>
  settings.logDir === undefined ? join(directoryOf(plan, settings), ".tutti", "logs") : resolve(settings.logDir)

const secretFile = (plan: HostPlan, settings: JobSettings): string =>
  join(logDirectory(plan, settings), `tutti-${plan.tag}.secret`)

/** Splits a plan into as few submissions as the scheduler takes. `first` is the index of a submission's first host. */
const submissions = (
  scheduler: BatchScheduler,
  settings: JobSettings,
  plan: HostPlan,
): Array<Submission & { readonly first: number }> => {
  const { spread, variables, firstIndex } = scheduler
  const size = spread ? plan.hosts : (settings.maxArraySize ?? MAX_ARRAY_SIZE)
  const shell = shellOf(settings)
  return Array.from({ length: Math.ceil(plan.hosts / size) }, (_, part) => {
    const first = part * size
    const name = part === 0 ? `tutti-${plan.tag}` : `tutti-${plan.tag}-${part}`
    const stem = join(logDirectory(plan, settings), name)
    const jobs = spread ? 1 : Math.min(size, plan.hosts - first)
    const shape = { hostsEach: spread ? plan.hosts : 1, threads: plan.threads }
    const index = jobs > 1 ? variables.index : String(firstIndex)
    const host = hostScript(plan, settings, {
      first: [],
      index: spread?.rank ?? `${first - firstIndex} + ${index}`,
      place: `${scheduler.name} job ${variables.id}`,
      flags: ["--secret-file", quote(secretFile(plan, settings))],
      wallSeconds: wallTime(settings),
    })
    const script = [
      `#!${shell}`,
      // The script redirects its own output: some schedulers hold it until the job ends, and each expands different
      // patterns in a log's name.
      `exec >>${quote(stem)}."${index}".log 2>&1 || exit 1`,
      spread ? `exec ${commandLine([...spread.argv(shape), shell, "-c", host])}\n` : host,
    ].join("\n")
    const cwd = directoryOf(plan, settings)
    return {
      name,
      first,
      jobs,
      ...shape,
      cwd,
      shell,
      script,
      scriptFile: `${stem}.sh`,
      log: (at) => `${stem}.${at}.log`,
    }
  })
}

/** A submission that the scheduler took. */
interface Accepted {
  readonly id: string
  readonly jobs: number
}

class BatchJobs implements Jobs, Backend {
  readonly noun: string
  readonly #scheduler: BatchScheduler
  readonly #settings: JobSettings
  readonly #context: ManagerContext
  readonly #watch: Watch
  readonly #spool = new Spool()
  readonly #jobs = new Map<JobId, { readonly submission: Accepted; readonly log: string }>()
  readonly #queue: Queue
  readonly #toCancel = new Set<JobId>()
  readonly #underWay = new Set<Promise<unknown>>()
  #cancelTimer: NodeJS.Timeout | undefined
  #closed = false

  constructor(scheduler: BatchScheduler, settings: JobSettings, context: ManagerContext) {
    this.noun = `${scheduler.name} job`
    this.#scheduler = scheduler
    this.#settings = settings
    this.#context = context
    this.#queue = new Queue(scheduler)
    this.#watch = new Watch(this, timing(settings), context)
  }

  async launch(order: HostOrder): Promise<Placement> {
    const parts = submissions(this.#scheduler, this.#settings, order)
    this.#spool.write(secretFile(order, this.#settings), `${this.#context.secret}\n`)
    try {
      for (const part of parts) if (!this.#closed) await this.#track(this.#submit(order, part))
    } catch (error) {
      this.#watch.abandon(order)
      await this.#flushCancels()
      throw error
    }
    return this.#watch.placement(order, "queued")
  }

  async #submit(order: HostOrder, part: Submission & { readonly first: number }): Promise<void> {
    const scheduler = this.#scheduler
    const { argv, stdin } = scheduler.submit(part)
    if (scheduler.scriptOnDisk) this.#spool.write(part.scriptFile, part.script)
    const reply = await run(argv, stdin, scheduler.withheld)
    // Success means that an id was printed. Some sites' wrappers exit with 0 on a refusal, and others fail for a job
    // that they accepted.
    const id = scheduler.submissionId(reply.stdout)
    if (id === undefined)
      throw new LaunchFailed({
        message: `${scheduler.name} did not take the job: ${reply.words || "it gave no id."}\nThe command was: ${commandLine(argv)}`,
      })
    const submission = { id, jobs: part.jobs }
    const jobs = Array.from({ length: part.jobs }, (_, offset) => {
      const index = scheduler.firstIndex + offset
      const job = scheduler.jobId(id, part.jobs > 1 ? index : undefined)
      this.#jobs.set(job, { submission, log: part.log(index) })
      this.#spool.expectLog(part.log(index))
      return job
    })
    this.#watch.add(order, jobs, part.first, part.hostsEach)
  }

  async poll(jobs: ReadonlyArray<JobId>): Promise<ReadonlyMap<JobId, Status>> {
    const asked = new Set(jobs)
    const ids = new Set(jobs.map((job) => this.#jobs.get(job)!.submission.id))
    const listings = await this.#queue.list([...ids], ({ id }) => asked.has(id))
    return new Map(listings.map((listing) => [listing.id, listing]))
  }

  name(job: JobId): string {
    return job
  }

  output(job: JobId) {
    const { log } = this.#jobs.get(job)!
    const text = readTail(log)
    if (text !== undefined) return { text, note: text ? `Its log is ${log}` : "It wrote nothing" }
    return { note: `It left no log at ${log}: \`logDir\` must be on a file system that the job's machine shares` }
  }

  cancel(jobs: ReadonlyArray<JobId>): void {
    for (const job of jobs) this.#toCancel.add(job)
    this.#cancelTimer ??= setTimeout(() => this.#flushCancels(), CANCEL_DELAY_MILLIS)
  }

  /** Takes the ids that wait to be cancelled, naming a whole submission where all of its jobs are among them. */
  #takeCancels(): Array<Array<string>> {
    clearTimeout(this.#cancelTimer)
    this.#cancelTimer = undefined
    const bySubmission = new Map<Accepted, Array<JobId>>()
    for (const job of this.#toCancel) {
      const { submission } = this.#jobs.get(job)!
      if (!bySubmission.get(submission)?.push(job)) bySubmission.set(submission, [job])
      this.#jobs.delete(job)
    }
    this.#toCancel.clear()
    const ids = [...bySubmission].flatMap(([{ id, jobs }, some]) =>
      this.#closed || some.length === jobs ? [id] : some.map((job) => this.#scheduler.fullId?.(job, id) ?? job),
    )
    return Array.from({ length: Math.ceil(ids.length / MAX_IDS_PER_COMMAND) }, (_, part) =>
      ids.slice(part * MAX_IDS_PER_COMMAND, (part + 1) * MAX_IDS_PER_COMMAND),
    )
  }

  async #flushCancels(): Promise<void> {
    const commands = this.#takeCancels().map(async (ids) => {
      const complaint = await cancel(this.#scheduler.cancel, ids)
      if (complaint) this.#context.warn(complaint)
    })
    await this.#track(Promise.all(commands))
  }

  #track<A>(work: Promise<A>): Promise<A> {
    this.#underWay.add(work)
    return work.finally(() => this.#underWay.delete(work))
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#watch.close()
    // A submission that is under way makes a job, which must be cancelled too.
    await Promise.allSettled(this.#underWay)
    await this.#flushCancels()
    this.#spool.clear()
  }

  abort(): void {
    this.#closed = true
    this.#watch.close()
    for (const ids of this.#takeCancels()) runAtExit([...this.#scheduler.cancel.argv, ...ids])
    this.#spool.clear()
  }
}

/** Starts hosts as batch jobs: one job for each host, and one array for many. */
export const batch = (scheduler: BatchScheduler, settings: JobSettings): Method => ({
  open: (context) => new BatchJobs(scheduler, settings, context),
  script: (plan) =>
    submissions(scheduler, settings, plan)
      .map((part) => {
        const { argv, stdin } = scheduler.submit(part)
        const file = scheduler.scriptOnDisk ? `cat >${quote(part.scriptFile)} <<'SCRIPT'\n${part.script}SCRIPT\n` : ""
        return `${file}${commandLine(argv)} <<'JOB'\n${stdin}JOB\n`
      })
      .join("\n"),
})
