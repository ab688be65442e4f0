/** Clients of the service, with the load balancer that they would be behind. They keep count of what they see. */
import * as Effect from "effect/Effect"
import type { JobView } from "../service/records.ts"
import type { Copy } from "./copies.ts"

const CALLERS = 2

const PAUSE_MILLIS = 50

const JOB = JSON.stringify({ kind: "pi", samples: 1e6 })

const noCounts = () => ({ jobs: 0, requests: 0, resent: 0, failed: 0, slowestMillis: 0 })

export class Callers {
  readonly copies: Array<Copy>
  readonly total = noCounts()
  readonly #headers: Record<string, string>
  readonly #accepted: Array<string> = []
  #recent = noCounts()
  #turn = 0

  constructor(token: string, copies: ReadonlyArray<Copy>) {
    this.copies = [...copies]
    this.#headers = { authorization: `Bearer ${token}` }
  }

  /** Sends jobs for as long as that runs, and then sees the last of them end. */
  during<E, R>(event: Effect.Effect<void, E, R>) {
    let isOver = false
    const caller = Effect.repeat(this.#oneJob, { until: () => isOver })
    const callers = Effect.replicateEffect(caller, CALLERS, { concurrency: "unbounded" })
    return Effect.all([Effect.map(event, () => (isOver = true)), callers], { concurrency: "unbounded" })
  }

  finish(jobs: number) {
    return Effect.replicateEffect(this.#oneJob, jobs, { concurrency: CALLERS })
  }

  /** What has been seen since the last news. */
  news(): string {
    const { jobs, requests, resent, failed, slowestMillis } = this.#recent
    this.#recent = noCounts()
    return `${jobs} jobs, ${requests} requests, ${failed} failed, ${resent} cut off and sent again. The slowest took ${slowestMillis} ms.`
  }

  /** Counts the accepted jobs that some copy does not show as done. */
  readonly audit = Effect.gen({ self: this }, function* () {
    let lost = 0
    for (const id of this.#accepted) {
      const views = yield* Effect.forEach(this.copies, () => this.#request(`/jobs/${id}`))
      if (views.some((job) => job?.status !== "done")) lost++
    }
    return lost
  })

  readonly #oneJob = Effect.gen({ self: this }, function* () {
    const job = yield* Effect.delay(this.#request("/jobs", JOB), PAUSE_MILLIS)
    if (!job) return
    this.#accepted.push(job.id)
    this.#count("jobs")
    yield* Effect.repeat(Effect.delay(this.#request(`/jobs/${job.id}`), PAUSE_MILLIS), {
      while: (view) => view?.status === "queued" || view?.status === "running",
    })
  })

  /** The copies take turns. One that does not listen is passed over, and one that dies under a request is too. */
  #request(path: string, body?: string): Effect.Effect<JobView | undefined> {
    return Effect.promise(async (signal) => {
      const began = performance.now()
      const options = { headers: this.#headers, signal, ...(body && { method: "POST", body }) }
      let job: JobView | undefined
      const first = this.#turn++ % this.copies.length
      for (const { url } of [...this.copies.slice(first), ...this.copies.slice(0, first)]) {
        try {
          const response = await fetch(url + path, options)
          const answer = await response.json()
          if (response.ok) job = answer as JobView
          break
        } catch (error) {
          if ((error as { cause?: { code?: string } }).cause?.code !== "ECONNREFUSED") this.#count("resent")
        }
      }
      this.#count("requests")
      if (!job) this.#count("failed")
      const millis = Math.round(performance.now() - began)
      for (const counts of [this.total, this.#recent]) counts.slowestMillis = Math.max(counts.slowestMillis, millis)
      return job
    })
  }

  #count(what: "jobs" | "requests" | "resent" | "failed"): void {
    this.total[what]++
    this.#recent[what]++
  }
}
