/** Reads a scheduler's list of jobs. */
import { type Argv, type Reply, run } from "./command.ts"
import type { JobId, Status } from "./Lifecycle.ts"

/** A second command that tells more about a waiting job. It is run once, however many jobs name it. */
export interface Inquiry {
  readonly argv: Argv
  read(reply: Reply): Partial<Status>
}

export interface Listing extends Status {
  readonly id: JobId
  /** The job's name, for a launcher that does not tell its id. */
  readonly name?: string | undefined
  readonly inquiry?: Inquiry | undefined
}

export interface QueueFormat {
  /** As users know the scheduler, such as "Slurm". */
  readonly name: string
  /** One command that lists all jobs of these submissions. */
  poll(submissions: ReadonlyArray<string>): Argv
  /** Matches a failed poll that only says that a job is unknown. */
  readonly unknownJob?: RegExp
  listings(stdout: string): ReadonlyArray<Listing>
}

const questionOf = ({ state, inquiry }: Listing): string => `${state} ${inquiry?.argv}`

export class Queue {
  readonly #format: QueueFormat
  /** A question is first only noted, and is asked if the next poll raises it again. */
  readonly #answers = new Map<string, Partial<Status> | "noted">()

  constructor(format: QueueFormat) {
    this.#format = format
  }

  /** Rejects with the scheduler's words. */
  async list(submissions: ReadonlyArray<string>, isOurs: (listing: Listing) => boolean): Promise<Array<Listing>> {
    const format = this.#format
    const reply = await run(format.poll(submissions))
    const listings = format.listings(reply.stdout).filter(isOurs)
    if (!reply.ok && listings.length === 0 && !format.unknownJob?.test(reply.words))
      throw new Error(`${format.name} did not list its jobs: ${reply.words.split("\n")[0]}`)
    const questions = new Map(listings.filter((it) => it.inquiry).map((it) => [questionOf(it), it.inquiry!]))
    let mayAsk = true
    for (const [question, inquiry] of questions) {
      if (!this.#answers.has(question)) this.#answers.set(question, "noted")
      else if (mayAsk && this.#answers.get(question) === "noted") {
        // One for each poll, however many submissions there are.
        mayAsk = false
        this.#answers.set(question, inquiry.read(await run(inquiry.argv)))
      }
    }
    return listings.map((listing) => {
      const answer = this.#answers.get(questionOf(listing))
      return answer === "noted" ? listing : { ...listing, ...answer }
    })
  }
}
