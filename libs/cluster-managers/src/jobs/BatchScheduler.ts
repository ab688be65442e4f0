/** The description of a batch scheduler: its commands and formats. `batch` turns it into a way to start jobs. */
import type { Argv, Cancelling, Withheld } from "./command.ts"
import type { JobId } from "./Lifecycle.ts"
import type { QueueFormat } from "./Queue.ts"

/** One call of a scheduler's submit command: a job, or an array of like ones. */
export interface Submission {
  /** Letters, digits and dashes. */
  readonly name: string
  /** Jobs in the array. One job is submitted plain, since some schedulers refuse an array of one. */
  readonly jobs: number
  readonly hostsEach: number
  /** The CPUs that each host needs. */
  readonly threads: number
  readonly cwd: string
  readonly shell: string
  /** The script, with its `#!` line. It sends its own output to the log. */
  readonly script: string
  /** Where the script is, for a scheduler that has `scriptOnDisk`. */
  readonly scriptFile: string
  /** The log of the job with that array index. The index may be a pattern of the scheduler's. */
  log(index: string | number): string
}

export interface BatchScheduler extends QueueFormat {
  /** The index of an array's first job. */
  readonly firstIndex: 0 | 1
  /** Shell text that gives a job its index in the array, and its id. */
  readonly variables: { readonly index: string; readonly id: string }
  /** Whether the script must be a file, since the submit command does not take it on stdin. */
  readonly scriptOnDisk?: boolean
  /** For all hosts in one job: the command that runs its arguments once for each, and the variable that counts them. */
  readonly spread?: {
    readonly argv: (submission: Pick<Submission, "hostsEach" | "threads">) => Argv
    readonly rank: string
  }
  /** Variables that the submit command, and so the job, must not inherit. */
  readonly withheld?: Withheld
  submit(submission: Submission): { readonly argv: Argv; readonly stdin: string }
  /** The submission's id, from what the submit command printed. */
  submissionId(stdout: string): string | undefined
  /** The id of one job of a submission, which has no index if it is not an array. */
  jobId(submission: string, index: number | undefined): JobId
  /** What the cancel command calls one job of an array, if that is not its id. */
  fullId?(job: JobId, submission: string): string
  readonly cancel: Cancelling
}
