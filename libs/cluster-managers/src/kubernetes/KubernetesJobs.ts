/** Makes, reads and deletes the Jobs of one open manager, as the shared life cycle asks. */
import { randomBytes } from "node:crypto"
import { setMaxListeners } from "node:events"
import { type HostOrder, LaunchFailed, type ManagerContext, type Placement } from "tutti/plugin"
import { type Argv, cancel, type Reply, run, runAtExit } from "../jobs/command.ts"
import type { JobId, Status } from "../jobs/Lifecycle.ts"
import type { Jobs } from "../jobs/manager.ts"
import { type Backend, Watch } from "../jobs/Watch.ts"
import { asInput, INDEX_KEY, JOB_KEY, jobLists, jobName, MANAGER_LABEL, NO_DEADLINE, secretOf } from "./manifests.ts"
import { type KubernetesSettings, kubectl, podTiming } from "./settings.ts"
import { endingOf, type Job, jobStatus, type Pod, podStatus } from "./status.ts"
import { watchPods } from "./watchPods.ts"

/** kubectl makes a request for each, and paces them. This many are done well within a command's time. */
const MAX_JOBS_PER_COMMAND = 100

/** The pause before another try to lift deadlines. */
const RETRY_MILLIS = 5000

/** The end of a pod that is deleted may never be seen, so only this many of the latest losses wait for theirs. */
const MAX_UNEXPLAINED_JOBS = 1000

const DELETE = ["delete", "jobs", "--ignore-not-found", "--wait=false"]

const CREATE = [
  "create",
  "--filename=-",
  '--output=jsonpath={.metadata.name} {.metadata.uid} {.metadata.namespace}{"\\n"}',
]

const REFUSALS = "--field-selector=reason=FailedCreate,involvedObject.kind=Job"

/** The lines of kubectl's stderr that say nothing of why it failed: its log of retries, and warnings. */
const NOISE = /^([IWE]\d{4} |Warning: )/

/** A refusal is repeated for each Job. */
const MAX_LINES_SHOWN = 4

const whyFailed = ({ stdout, words }: Reply): string => {
  const lines = words.slice(stdout.trim().length).trim().split("\n")
  return [...new Set(lines.filter((line) => !NOISE.test(line)))].slice(0, MAX_LINES_SHOWN).join("\n")
}

const takeSome = (jobs: Set<JobId>): Array<JobId> =>
  [...jobs].slice(0, MAX_JOBS_PER_COMMAND).filter((job) => jobs.delete(job))

export class KubernetesJobs implements Jobs, Backend {
  readonly noun = "Kubernetes job"
  readonly #id = randomBytes(6).toString("hex")
  readonly #selector = `${MANAGER_LABEL}=${this.#id}`
  readonly #settings: KubernetesSettings
  readonly #context: ManagerContext
  readonly #watch: Watch
  /** Jobs whose hosts are awaited or in the cluster. */
  readonly #open = new Set<JobId>()
  /** Jobs whose hosts were lost before Kubernetes had said how. */
  readonly #unexplained = new Set<JobId>()
  readonly #toDelete = new Set<JobId>()
  readonly #toKeep = new Set<JobId>()
  readonly #submitting = new Set<Promise<void>>()
  readonly #aborted = new AbortController()
  #flushing: Promise<void> | undefined
  #stopWatching: (() => void) | undefined
  #hasWarned = false
  #closed = false

  constructor(settings: KubernetesSettings, context: ManagerContext) {
    setMaxListeners(0, this.#aborted.signal)
    this.#settings = settings
    this.#context = context
    this.#watch = new Watch(this, podTiming(settings), context)
  }

  async launch(order: HostOrder): Promise<Placement> {
    const submitted = this.#submit(order)
    this.#submitting.add(submitted)
    try {
      await submitted
    } catch (error) {
      this.#watch.abandon(order)
      await this.#flushing
      throw error
    } finally {
      this.#submitting.delete(submitted)
    }
    const placement = this.#watch.placement(order, "queued")
    return {
      ...placement,
      joined: (index) => {
        placement.joined(index)
        this.#keep([jobName(order, index)])
      },
      left: (index, how) => {
        if (how === "lost" && this.#open.has(jobName(order, index))) this.#awaitEnding(jobName(order, index))
        placement.left(index, how)
      },
    }
  }

  #awaitEnding(job: JobId): void {
    const [oldest] = this.#unexplained.add(job)
    if (this.#unexplained.size > MAX_UNEXPLAINED_JOBS) this.#unexplained.delete(oldest!)
  }

  async #submit(order: HostOrder): Promise<void> {
    for (const { first, secret, items } of await jobLists(this.#settings, order, this.#id)) {
      if (this.#closed) return
      const reply = await this.#kubectl(CREATE, items)
      const made = [...reply.stdout.matchAll(/^(\S+) (\S+) (\S+)$/gm)].map(
        ([, name = "", uid = "", namespace = ""]) => ({
          name,
          uid,
          namespace,
        }),
      )
      const jobs = made.map(({ name }) => name)
      if (!reply.ok || made.length < items.length) {
        this.cancel(jobs)
        throw new LaunchFailed({ message: `Kubernetes did not take the job: ${whyFailed(reply)}` })
      }
      for (const job of jobs) this.#open.add(job)
      this.#watch.add(order, jobs, first, 1)
      if (this.#closed) return
      this.#stopWatching ??= watchPods(this.#settings, made[0]!.namespace, this.#selector, (pod) => this.#see(pod))
      const stored = await this.#kubectl(CREATE, [secretOf(secret, this.#context.secret, made, this.#id)])
      if (!stored.ok) throw new LaunchFailed({ message: `Kubernetes did not take the Secret: ${whyFailed(stored)}` })
    }
  }

  async poll(jobs: ReadonlyArray<JobId>): Promise<ReadonlyMap<JobId, Status>> {
    const asked = new Set(jobs)
    const items = await this.#list<Job | Pod>("jobs,pods", `--selector=${this.#selector}`)
    const statuses = new Map<JobId, Status>()
    for (const pod of items.filter((item) => item.kind === "Pod")) {
      this.#see(pod)
      statuses.set(pod.metadata.annotations?.[JOB_KEY] ?? "", podStatus(pod))
    }
    const podless = items
      .filter((item) => item.kind === "Job")
      .filter(({ metadata: { name } }) => asked.has(name) && !statuses.has(name))
    const refusals = podless.length > 0 ? await this.#refusals() : undefined
    for (const job of podless) statuses.set(job.metadata.name, jobStatus(job, refusals?.get(job.metadata.name)))
    this.cancel(jobs.filter((job) => statuses.get(job)?.standing === "ended"))
    return statuses
  }

  async #refusals(): Promise<ReadonlyMap<JobId, string>> {
    const events = await this.#list<{ involvedObject: { name: string }; message: string }>("events", REFUSALS)
    return new Map(events.map(({ involvedObject, message }) => [involvedObject.name, message]))
  }

  async #list<Item>(kinds: string, selector: string): Promise<ReadonlyArray<Item>> {
    const reply = await this.#kubectl(["get", kinds, selector, "--output=json"])
    if (!reply.ok) throw new Error(`Kubernetes did not list its ${kinds}: ${whyFailed(reply)}`)
    return JSON.parse(reply.stdout).items
  }

  #see(pod: Pod): void {
    const { [JOB_KEY]: job = "", [INDEX_KEY]: index } = pod.metadata.annotations ?? {}
    const ending = endingOf(pod)
    if (ending === undefined) return
    if (this.#open.delete(job)) this.#watch.hostEnded(job, Number(index), ending.how, ending.output)
    // Where the kernel kills only the largest process, the host's supervisor lives to report a bare SIGKILL first.
    else if (this.#unexplained.delete(job) && ending.isOutOfMemory)
      this.#context.warn(`The host of ${this.noun} ${job} ${ending.how}.`)
  }

  name(job: JobId): string {
    return job
  }

  /** A host's output comes with the end of its pod. */
  output() {
    return {}
  }

  cancel(jobs: ReadonlyArray<JobId>): void {
    for (const job of jobs) {
      this.#open.delete(job)
      this.#toKeep.delete(job)
      this.#toDelete.add(job)
    }
    this.#flush()
  }

  /** Lets these Jobs run for as long as their hosts do. */
  #keep(jobs: ReadonlyArray<JobId>): void {
    for (const job of jobs) if (this.#open.has(job)) this.#toKeep.add(job)
    this.#flush()
  }

  /** Runs one command at a time. What is asked for meanwhile shares the next. */
  #flush(): void {
    if (this.#flushing || this.#toKeep.size + this.#toDelete.size === 0) return
    this.#flushing = (async () => {
      do {
        await this.#liftDeadlines(takeSome(this.#toKeep))
        await this.#delete(takeSome(this.#toDelete))
      } while (this.#toKeep.size + this.#toDelete.size > 0)
      this.#flushing = undefined
    })()
  }

  async #liftDeadlines(jobs: ReadonlyArray<JobId>): Promise<void> {
    if (jobs.length === 0) return
    const reply = await this.#kubectl(["patch", "jobs", "--type=merge", `--patch=${NO_DEADLINE}`, ...jobs])
    if (reply.ok) return
    setTimeout(() => this.#keep(jobs), RETRY_MILLIS).unref()
    if (this.#hasWarned || reply.words.includes("(NotFound)")) return
    this.#hasWarned = true
    this.#context.warn(
      `Kubernetes will stop running workers at their Jobs' deadline, unless a later try lifts it: ${whyFailed(reply)}`,
    )
  }

  async #delete(jobs: ReadonlyArray<JobId>): Promise<void> {
    if (jobs.length === 0) return
    const how = { argv: kubectl(this.#settings, ...DELETE), harmless: /" deleted|^[IWE]\d{4} / }
    const complaint = await cancel(how, jobs)
    if (complaint) this.#context.warn(complaint)
  }

  #kubectl(args: Argv, objects: ReadonlyArray<object> = []): Promise<Reply> {
    return run(kubectl(this.#settings, ...args), asInput(objects), undefined, this.#aborted.signal)
  }

  async close(): Promise<void> {
    this.#end()
    // A submission that is under way makes Jobs, which must be deleted too.
    await Promise.allSettled(this.#submitting)
    await this.#flushing
  }

  abort(): void {
    const hasJobs = this.#open.size + this.#submitting.size > 0 || this.#flushing
    this.#end()
    // A submission would go on after this process, and make Jobs that nobody deletes.
    this.#aborted.abort()
    if (hasJobs) runAtExit(kubectl(this.#settings, ...DELETE, `--selector=${this.#selector}`))
  }

  #end(): void {
    this.#closed = true
    this.#stopWatching?.()
    this.#watch.close()
  }
}
