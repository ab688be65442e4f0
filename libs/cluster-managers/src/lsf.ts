/** IBM LSF, through `bsub`: as batch jobs, or attached with `-I`. */
import { Setting } from "tutti/plugin"
import type { AttachedLauncher } from "./jobs/AttachedLauncher.ts"
import { attached } from "./jobs/attached.ts"
import type { BatchScheduler } from "./jobs/BatchScheduler.ts"
import { batch } from "./jobs/batch.ts"
import type { Cancelling } from "./jobs/command.ts"
import { jobManager } from "./jobs/manager.ts"
import type { Listing } from "./jobs/Queue.ts"
import { batchFields, flag, flags, wallTime } from "./jobs/settings.ts"
import { commandLine } from "./jobs/shell.ts"

const settings = Setting.object({
  ...batchFields,
  queue: Setting.describe("The queue", Setting.string),
  flags,
  attached: Setting.describe("Runs one `bsub -I` for each host, and writes no files", Setting.boolean),
})

export type LsfSettings = Setting.Type<typeof settings>

/** A slot for each thread, all on one machine. Of several `-R`, only one may have a `span`. */
const slots = (threads: number, given: ReadonlyArray<string> = []): Array<string> => {
  if (threads === 1 || given.includes("-n")) return []
  return ["-n", String(threads), ...(given.some((text) => text.includes("span[")) ? [] : ["-R", "span[hosts=1]"])]
}

const request = (settings: LsfSettings, threads: number): Array<string> => [
  ...flag("-q", settings.queue),
  ...flag("-W", wallTime(settings, 60)),
  ...slots(threads, settings.flags),
  ...(settings.flags ?? []),
]

/** Never 0, which to `bkill` means all of the user's jobs. */
const submissionId = (text: string) => /Job <([1-9]\d*)> is submitted/.exec(text)?.[1]

const jobId = (id: string, index: number | undefined) => (index ? `${id}[${index}]` : id)

const bkill: Cancelling = {
  argv: ["bkill"],
  harmless: /is being terminated|already finished|No matching job|in progress/,
}

/**
 * Reads "1:30 L", or "01:30:00 L" where the user or the site has set LSB_HMS_TIME_FORMAT. No time left says too little
 * to act on, and "E" in place of "L" marks an estimate, which ends no job.
 */
const millisLeft = (text: string): number | undefined => {
  const [, hours, minutes, seconds = 0] = /^(\d+):(\d+)(?::(\d+))?(?: *[LX])?$/.exec(text) ?? []
  return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000 || undefined
}

const listing = (line: string): Listing => {
  const [number = "", index, state = "", exitCode, left = "", reason] = line
    .split("|")
    .map((field) => field.trim().replace(/^-$/, ""))
  const id = jobId(number, Number(index))
  if (/^(DONE|EXIT|ZOMBI)$/.test(state))
    return { id, state, standing: "ended", reason: exitCode && `exit code ${exitCode}` }
  if (/^(PEND|PSUSP|WAIT|PROV)$/.test(state))
    return {
      id,
      state,
      reason,
      standing: state === "PSUSP" || /never satisfied/.test(reason ?? "") ? "stuck" : "queued",
    }
  return { id, state, standing: "running", leftMillis: millisLeft(left) }
}

const bsub = (settings: LsfSettings): BatchScheduler => ({
  name: "LSF",
  firstIndex: 1,
  variables: { index: "$LSB_JOBINDEX", id: "$LSB_JOBID" },
  submit: (job) => ({
    argv: [
      ...["bsub", "-J", job.jobs > 1 ? `${job.name}[1-${job.jobs}]` : job.name],
      // With no `-o`, LSF mails a report of every job.
      ...(settings.flags?.some((it) => it === "-o" || it === "-oo") ? [] : ["-o", "/dev/null"]),
      ...request(settings, job.threads),
    ],
    stdin: job.script,
  }),
  submissionId,
  jobId,
  poll: (ids) => [
    "bjobs",
    "-noheader",
    "-o",
    "jobid jobindex stat exit_code time_left pend_reason delimiter='|'",
    ...ids,
  ],
  unknownJob: /is not found/,
  listings: (stdout) => stdout.split("\n").map(listing),
  cancel: bkill,
})

const interactive = (settings: LsfSettings): AttachedLauncher => ({
  noun: "LSF job",
  arrival: "queued",
  idVariable: "$LSB_JOBID",
  attachments: ({ tag, hosts, threads }) =>
    Array.from({ length: hosts }, () => ({
      argv: (remote) => ["bsub", "-I", "-J", `tutti-${tag}`, ...request(settings, threads), commandLine(remote)],
    })),
  jobId: submissionId,
  cancel: bkill,
})

export default jobManager({
  settings,
  method: (settings) =>
    settings.attached ? attached(interactive(settings), settings) : batch(bsub(settings), settings),
})
