/** The description of a launcher: a command that stays attached to the hosts it starts, as ssh and srun do. */
import type { Arrival, HostPlan } from "tutti/plugin"
import type { Argv, Cancelling, Withheld } from "./command.ts"
import type { QueueFormat } from "./Queue.ts"

/** One run of the launcher. */
export interface Attachment {
  /** The whole command, given the one that it is to run at the far end with stdin connected. */
  argv(remote: Argv): Argv
  /** The machine or CPU that it goes to, where that is known before it starts. */
  readonly target?: string
  /** The name under which `queue` lists its job, and by which `cancel` can take it. */
  readonly name?: string
  /** How many hosts it starts, and the variable that counts them from 0. Default: one. */
  readonly spread?: { readonly hosts: number; readonly rank: string }
  /** Shell lines that come first in its script. */
  readonly setUp?: ReadonlyArray<string>
  /** Reads the launcher's output for a tunnel's address. The script is held back until there is one. */
  tunnel?(line: string): string | undefined
  /** Called when it has ended, or when it will not be started after all. */
  release?(): void
}

export interface AttachedLauncher {
  /** Stands before a target or a job's id in messages, as in "ssh host" or "LSF job". */
  readonly noun: string
  readonly arrival: Exclude<Arrival, "open">
  /** What to run for a plan, in the order of its hosts. `url` is where they would dial. */
  attachments(plan: HostPlan, url: string): ReadonlyArray<Attachment> | Promise<ReadonlyArray<Attachment>>
  /** Variables that the launcher, and so its hosts, must not inherit. */
  readonly withheld?: Withheld
  /** What the user is told when the manager opens. */
  readonly warning?: string | undefined
  /** Shell text that gives the job's id at the far end. */
  readonly idVariable?: string
  /** Finds the job's id in a line of the launcher's output. */
  jobId?(line: string): string | undefined
  /** Where to look for a waiting job's id, state and reason, if the launcher does not tell them. */
  readonly queue?: QueueFormat
  /** For a job that might stay in the queue when its launcher has gone. */
  readonly cancel?: Cancelling
  /** How many runs for one target may be starting at a time. */
  readonly startsAtOnce?: number
  /** For `spread`: the rank of the host that wrote a line, and the line without that label. */
  label?(line: string): { readonly rank: number; readonly text: string } | undefined
  /** For `spread`: the hosts of whose end a line tells. `how` completes "the host ...". */
  ended?(line: string): { readonly ranks: ReadonlyArray<number>; readonly how: string } | undefined
  /** The job's wall time, if it is set by other means than `wallTime`. */
  readonly wallSeconds?: number | undefined
}
