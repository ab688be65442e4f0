/**
 * The life cycle of jobs, from submission to their end, as a state machine with no I/O. The caller supplies the time
 * and carries out the commands. A job is what a scheduler starts and cancels as one: an element of an array, or an
 * attached launcher.
 */

/** A job's id in the scheduler's own spelling, such as `412_3`. */
export type JobId = string

/** `stuck` is held, in error, or asking for what no node has: it will not run unless someone steps in. */
export type Standing = "queued" | "stuck" | "running" | "ended"

/** What a scheduler says of a job. */
export interface Status {
  readonly standing: Standing
  /** The scheduler's word for it, such as `PENDING` or `Eqw`. */
  readonly state: string
  readonly reason?: string | undefined
  /** For a running job with a wall time, how much of that is left. */
  readonly leftMillis?: number | undefined
}

export interface Timing {
  /** How long a job may wait to run. */
  readonly queueMillis: number
  /** How long a running job's hosts may take to join. */
  readonly startMillis: number
  /** The longest pause between two polls. */
  readonly pollMillis: number
  /** Whether a stuck job is waited for like a queued one. */
  readonly patient?: boolean | undefined
}

export type Event =
  | {
      readonly _tag: "Submitted"
      readonly jobs: ReadonlyArray<JobId>
      readonly hostsEach: number
      readonly timing: Timing
    }
  /** The answer to `Poll`. A job that the scheduler no longer knows has no entry. */
  | { readonly _tag: "Polled"; readonly statuses: ReadonlyMap<JobId, Status> }
  | { readonly _tag: "PollFailed"; readonly problem: string }
  /** News that needed no poll, such as the exit of an attached launcher. */
  | { readonly _tag: "Seen"; readonly job: JobId; readonly status: Status }
  | { readonly _tag: "HostJoined"; readonly job: JobId }
  | { readonly _tag: "HostLeft"; readonly job: JobId; readonly joined: boolean }
  /** The hosts of these jobs that have not joined are no longer wanted. */
  | { readonly _tag: "Abandoned"; readonly jobs: ReadonlyArray<JobId> }
  | { readonly _tag: "Closed" }
  /** The time in `wakeAt` has come. */
  | { readonly _tag: "Tick" }

/** Why the hosts of a job that have not joined never will. */
export type Fault = "stuck" | "ended" | "queued too long" | "never connected"

export type Command =
  /** To be answered with one `Polled` or `PollFailed`. */
  | { readonly _tag: "Poll"; readonly jobs: ReadonlyArray<JobId> }
  | { readonly _tag: "Cancel"; readonly jobs: ReadonlyArray<JobId> }
  | { readonly _tag: "Fail"; readonly jobs: ReadonlyArray<JobId>; readonly fault: Fault; readonly status: Status }
  /** The job's wall time ends in `inMillis`. It is said once, and only of a job that has hosts in the cluster. */
  | { readonly _tag: "Expire"; readonly job: JobId; readonly inMillis: number }
  /** The jobs that still wait, for the status line. */
  | { readonly _tag: "Report"; readonly waiting: ReadonlyMap<JobId, Status> }

/** The pause before the first poll. Each later one is half as long again, so faults show soon and long waits are cheap. */
const FIRST_POLL_MILLIS = 1000
const POLL_BACKOFF = 1.5

/** A new job may be unlisted or held for a moment, so such a state counts only after this many polls in a row. */
const POLLS_TO_CONFIRM = 2

const SUBMITTED: Status = { standing: "queued", state: "submitted" }
const UNLISTED: Status = { standing: "ended", state: "no longer listed" }

interface Job {
  readonly id: JobId
  readonly timing: Timing
  readonly submittedAt: number
  status: Status
  /** Hosts that are still to join, and hosts that have joined and not left. */
  awaited: number
  present: number
  badPolls: number
  /** When it was first known to run. */
  runningAt: number | undefined
  /** The end of its wall time: Infinity if it has none, and undefined until a poll has seen it run. */
  endsAt: number | undefined
}

/** A job is polled only until its hosts have joined and its wall time is known. After that, heartbeats tell more. */
const needsPolls = (job: Job): boolean => job.awaited > 0 || job.endsAt === undefined

const joinDeadline = (job: Job): number => {
  if (job.awaited === 0) return Infinity
  return job.runningAt === undefined ? job.submittedAt + job.timing.queueMillis : job.runningAt + job.timing.startMillis
}

/** Gathers one step's commands, so that a thousand jobs with the same fault make one error and one cancel command. */
class Commands {
  readonly cancel: Array<JobId> = []
  readonly others: Array<Command> = []
  readonly #failures = new Map<string, Extract<Command, { _tag: "Fail" }> & { jobs: Array<JobId> }>()

  fail({ id, status }: Job, fault: Fault): void {
    const fate = `${fault} ${status.state} ${status.reason}`
    const failure = this.#failures.get(fate) ?? { _tag: "Fail", jobs: [], fault, status }
    failure.jobs.push(id)
    this.#failures.set(fate, failure)
  }

  list(): ReadonlyArray<Command> {
    const cancel: Array<Command> = this.cancel.length > 0 ? [{ _tag: "Cancel", jobs: this.cancel }] : []
    return [...this.#failures.values(), ...cancel, ...this.others]
  }
}

/** All jobs of one scheduler. Each is cancelled exactly once, unless it was seen to end. */
export class Lifecycle {
  readonly #jobs = new Map<JobId, Job>()
  /** The jobs of the poll that is under way. At most one poll runs at a time. */
  #asked: ReadonlyArray<Job> | undefined
  #pollAt = Infinity
  #pauseMillis = FIRST_POLL_MILLIS
  #wakeAt = Infinity
  #closed = false

  /** When the next `Tick` is due. An early or a needless one does no harm. */
  get wakeAt(): number {
    return this.#wakeAt
  }

  step(now: number, event: Event): ReadonlyArray<Command> {
    const commands = new Commands()
    switch (event._tag) {
      case "Submitted":
        this.#submitted(now, event, commands)
        break
      case "Polled":
      case "PollFailed":
        this.#polled(now, event, commands)
        break
      case "Seen":
        this.#with(event.job, (job) => this.#see(now, job, event.status, commands))
        break
      case "HostJoined":
        this.#with(event.job, (job) => {
          job.awaited = Math.max(0, job.awaited - 1)
          job.runningAt ??= now
          if (++job.present === 1) this.#expire(now, job, commands)
        })
        break
      case "HostLeft":
        this.#with(event.job, (job) => {
          if (event.joined) job.present--
          else job.awaited = Math.max(0, job.awaited - 1)
          this.#releaseIfEmpty(job, commands)
        })
        break
      case "Abandoned":
        for (const id of event.jobs) this.#with(id, (job) => this.#giveUp(job, commands))
        break
      case "Closed":
        this.#closed = true
        for (const id of this.#jobs.keys()) commands.cancel.push(id)
        this.#jobs.clear()
        break
      case "Tick":
        this.#tick(now, commands)
    }
    if (this.#jobs.size === 0) this.#wakeAt = this.#pollAt = Infinity
    return commands.list()
  }

  #with(id: JobId, change: (job: Job) => void): void {
    const job = this.#jobs.get(id)
    if (job === undefined) return
    change(job)
    this.#wakeFor(job)
  }

  #wakeFor(job: Job): void {
    this.#wakeAt = Math.min(this.#wakeAt, this.#pollAt, joinDeadline(job))
  }

  #submitted(now: number, event: Extract<Event, { _tag: "Submitted" }>, commands: Commands): void {
    const { timing } = event
    if (this.#closed) {
      for (const id of event.jobs) commands.cancel.push(id)
      return
    }
    this.#pauseMillis = Math.min(FIRST_POLL_MILLIS, timing.pollMillis)
    if (this.#asked === undefined) this.#pollAt = Math.min(this.#pollAt, now + this.#pauseMillis)
    for (const id of event.jobs) {
      const job: Job = {
        id,
        timing,
        submittedAt: now,
        status: SUBMITTED,
        awaited: event.hostsEach,
        present: 0,
        badPolls: 0,
        runningAt: undefined,
        endsAt: undefined,
      }
      this.#jobs.set(id, job)
      this.#wakeFor(job)
    }
  }

  #polled(now: number, answer: Extract<Event, { _tag: "Polled" | "PollFailed" }>, commands: Commands): void {
    const asked = (this.#asked ?? []).filter((job) => this.#jobs.has(job.id))
    this.#asked = undefined
    for (const job of asked) {
      if (answer._tag === "PollFailed") {
        // A scheduler that does not answer says nothing of its jobs. Their deadlines still hold.
        job.status = { ...job.status, reason: answer.problem }
        continue
      }
      const status = answer.statuses.get(job.id) ?? UNLISTED
      job.badPolls = status === UNLISTED || status.standing === "stuck" ? job.badPolls + 1 : 0
      if (status !== UNLISTED || job.badPolls >= POLLS_TO_CONFIRM) this.#see(now, job, status, commands)
    }
    const jobs = [...this.#jobs.values()]
    const watched = jobs.filter(needsPolls)
    const longest = watched.reduce((least, job) => Math.min(least, job.timing.pollMillis), Infinity)
    this.#pauseMillis = Math.min(this.#pauseMillis * POLL_BACKOFF, longest)
    this.#pollAt = watched.length > 0 ? now + this.#pauseMillis : Infinity
    for (const job of jobs) this.#wakeFor(job)
    const waiting = watched.filter((job) => job.runningAt === undefined)
    if (waiting.length > 0)
      commands.others.push({ _tag: "Report", waiting: new Map(waiting.map((job) => [job.id, job.status])) })
  }

  #see(now: number, job: Job, status: Status, commands: Commands): void {
    job.status = status
    if (status.standing === "ended") {
      if (job.awaited > 0) commands.fail(job, "ended")
      job.endsAt ??= Infinity
      // A job that is merely unlisted may still exist, so cancel it anyway. A needless cancel costs little.
      if (status === UNLISTED) this.#giveUp(job, commands)
      else this.#jobs.delete(job.id)
    } else if (status.standing === "running") {
      job.runningAt ??= now
      if (job.endsAt !== undefined) return
      job.endsAt = now + (status.leftMillis ?? Infinity)
      if (job.present > 0) this.#expire(now, job, commands)
    } else if (job.present === 0) {
      // It may have been put back in the queue, and then its clocks start again.
      job.runningAt = job.endsAt = undefined
      if (job.badPolls >= POLLS_TO_CONFIRM && !job.timing.patient) this.#fail(job, "stuck", commands)
    }
  }

  #expire(now: number, { id, endsAt = Infinity }: Job, commands: Commands): void {
    if (endsAt < Infinity) commands.others.push({ _tag: "Expire", job: id, inMillis: Math.max(0, endsAt - now) })
  }

  #tick(now: number, commands: Commands): void {
    for (const job of this.#jobs.values()) {
      if (now < joinDeadline(job)) continue
      this.#fail(job, job.runningAt === undefined ? "queued too long" : "never connected", commands)
    }
    if (now >= this.#pollAt) {
      this.#pollAt = Infinity
      const asked = [...this.#jobs.values()].filter(needsPolls)
      if (asked.length > 0) {
        this.#asked = asked
        commands.others.push({ _tag: "Poll", jobs: asked.map((job) => job.id) })
      }
    }
    this.#wakeAt = Infinity
    for (const job of this.#jobs.values()) this.#wakeFor(job)
  }

  #fail(job: Job, fault: Fault, commands: Commands): void {
    commands.fail(job, fault)
    this.#giveUp(job, commands)
  }

  #giveUp(job: Job, commands: Commands): void {
    job.awaited = 0
    this.#releaseIfEmpty(job, commands)
  }

  #releaseIfEmpty(job: Job, commands: Commands): void {
    if (job.awaited > 0 || job.present > 0) return
    this.#jobs.delete(job.id)
    commands.cancel.push(job.id)
  }
}
