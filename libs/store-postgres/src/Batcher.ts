/** Group commit: the requests that come while one statement is under way share the next. */
import { PATIENCE_MILLIS } from "./Database.ts"

/** A larger statement is no faster for each row, and holds its locks for longer. */
const MAX_ROWS = 500
const MAX_BYTES = 4 * 1024 * 1024

export interface Request {
  /** The row that it changes. A statement can change a row only once. */
  readonly digest?: string
  readonly value?: Uint8Array
}

interface Waiting<R, A> {
  readonly request: R
  readonly deadline: number
  readonly resolve: (answer: A | undefined) => void
  readonly reject: (error: unknown) => void
}

/** Runs one statement. Each row that it returns has the place of its request in `at`, counted from 1. */
type Run<R, A> = (requests: ReadonlyArray<R>, deadline: number) => Promise<ReadonlyArray<A & { readonly at: string }>>

const byDigest = ({ request: a }: { request: Request }, { request: b }: { request: Request }): number =>
  a.digest === b.digest ? 0 : a.digest! < b.digest! ? -1 : 1

export class Batcher<R extends object, A> {
  readonly #run: Run<R, A>
  #waiting: Array<Waiting<R & Request, A>> = []
  #isBusy = false

  constructor(run: Run<R, A>) {
    this.#run = run
  }

  /** Resolves to the request's row, if the statement returned one. */
  add(request: R & Request): Promise<A | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, deadline: performance.now() + PATIENCE_MILLIS, resolve, reject })
      if (!this.#isBusy) void this.#drain()
    })
  }

  async #drain(): Promise<void> {
    this.#isBusy = true
    while (this.#waiting.length > 0) {
      // Wait one turn of the event loop, so that those whom the last statement has just answered can join this one.
      await new Promise(setImmediate)
      const { deadline } = this.#waiting[0]!
      // Statements that lock their rows in one order do not deadlock.
      const batch = this.#take().sort(byDigest)
      try {
        const requests = batch.map(({ request }) => request)
        const rows = new Map((await this.#run(requests, deadline)).map((row) => [Number(row.at) - 1, row]))
        for (const [at, { resolve }] of batch.entries()) resolve(rows.get(at))
      } catch (error) {
        for (const { reject } of batch) reject(error)
      }
    }
    this.#isBusy = false
  }

  #take(): Array<Waiting<R & Request, A>> {
    const digests = new Set<string | undefined>()
    let [rows, bytes] = [0, 0]
    for (const { request } of this.#waiting) {
      if (rows === MAX_ROWS || bytes >= MAX_BYTES || digests.has(request.digest)) break
      if (request.digest !== undefined) digests.add(request.digest)
      rows++
      bytes += request.value?.length ?? 0
    }
    return this.#waiting.splice(0, rows)
  }
}
