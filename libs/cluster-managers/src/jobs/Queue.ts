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

interface Question {
  /**
   * The jobs that first needed this inquiry. Once none of them does, it is forgotten, so later jobs get a fresh reply.
   */
  readonly askers: Set<JobId>
  reply?: Reply
}

export class Queue {
  readonly #format: QueueFormat
  /** Inquiries are lazy: one is only noted at first, and its command runs if the next poll needs it again. */
  #questions = new Map<string, Question>()

  constructor(format: QueueFormat) {
    this.#format = format
  }

  /** Polls the scheduler. If that fails, it rejects with the scheduler's own output. */
  async list(submissions: ReadonlyArray<string>, isOurs: (listing: Listing) => boolean): Promise<Array<Listing>> {
    const format = this.#format
    const reply = await run(format.poll(submissions))
    const listings = format.listings(reply.stdout).filter(isOurs)
    if (!reply.ok && listings.length === 0 && !format.unknownJob?.test(reply.words))
      throw new Error(`${format.name} did not list its jobs: ${reply.words.split("\n")[0]}`)
    await this.#inquire(listings.filter((listing) => listing.inquiry))
    // Jobs that share a reply may ask for different things, so each reads it for itself.
    return listings.map((listing) => {
      const answer = this.#questions.get(questionOf(listing))?.reply
      return { ...listing, ...(answer && listing.inquiry?.read(answer)) }
    })
  }

  async #inquire(listings: ReadonlyArray<Listing>): Promise<void> {
    const standing = new Map<string, Question>()
    const noted = new Map<string, Question>()
    let due: readonly [Question, Inquiry] | undefined
    for (const listing of listings) {
      const key = questionOf(listing)
      const question = this.#questions.get(key)
      if (question?.askers.has(listing.id)) {
        standing.set(key, question)
        if (question.reply === undefined) due ??= [question, listing.inquiry!]
      } else noted.set(key, { askers: (noted.get(key)?.askers ?? new Set<JobId>()).add(listing.id) })
    }
    this.#questions = new Map([...noted, ...standing])
    // At most one inquiry runs for each poll, however many submissions there are.
    if (due) due[0].reply = await run(due[1].argv)
  }
}
