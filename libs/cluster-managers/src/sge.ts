/** Grid Engine, through `qsub`. */
import { userInfo } from "node:os"
import { InvalidConfig, Setting } from "tutti/plugin"
import type { BatchScheduler } from "./jobs/BatchScheduler.ts"
import { batch } from "./jobs/batch.ts"
import type { Cancelling } from "./jobs/command.ts"
import { jobManager } from "./jobs/manager.ts"
import { clockSeconds } from "./jobs/notation.ts"
import type { Inquiry, Listing, QueueFormat } from "./jobs/Queue.ts"
import { batchFields, flag, flags, resourceFlags, resources, wallTime } from "./jobs/settings.ts"

/** What `qsub` and `qrsh` both take. */
export const requestFields = {
  queue: Setting.describe("The queue", Setting.string),
  parallelEnvironment: Setting.describe(
    "The parallel environment that gives a job several slots on one machine",
    Setting.string,
  ),
  resources,
  flags,
}

const settings = Setting.object({ ...batchFields, ...requestFields })

export type SgeSettings = Setting.Type<typeof settings>

export const request = (settings: SgeSettings, name: string, threads: number): Array<string> => {
  const { parallelEnvironment, flags = [] } = settings
  if (threads > 1 && parallelEnvironment === undefined && !flags.includes("-pe"))
    throw new InvalidConfig({
      message: `A Grid Engine job with ${threads} threads needs as many slots. Set \`parallelEnvironment\` to one that \`qconf -spl\` lists, or \`threads\` to 1.`,
    })
  const seconds = wallTime(settings)
  return [
    ...(flags.includes("-N") ? [] : ["-N", name]),
    // Refuses a job that no queue could ever run, which would otherwise wait for ever.
    ...(settings.patient || flags.includes("-w") ? [] : ["-w", "e"]),
    ...flag("-q", settings.queue),
    ...(parallelEnvironment === undefined ? [] : ["-pe", parallelEnvironment, String(threads)]),
    ...resourceFlags(seconds === undefined ? {} : { h_rt: seconds }),
    ...resourceFlags(settings.resources),
    ...flags,
  ]
}

export const qdel: Cancelling = {
  argv: ["qdel"],
  harmless: /does not exist|has (deleted|registered)|already in deletion/,
}

const why = (id: string): Inquiry => ({
  argv: ["qstat", "-j", id],
  read: ({ stdout }) => ({ reason: /^(?:error reason\s+\d*|scheduling info):\s*(.*)/m.exec(stdout)?.[1] }),
})

const listing = (xml: string): Listing => {
  const text = (tag: string) => new RegExp(`<${tag}[^>]*>([^<]*)<`).exec(xml)?.[1]
  const [number = "", task, state = ""] = [text("JB_job_number"), text("tasks"), text("state")]
  const job = { id: task === undefined ? number : `${number}.${task}`, name: text("JB_name"), state }
  // A job that only waits for another, by `-hold_jid`, is shown as held too.
  const isHeld = state.includes("h") && !/<(ad_)?predecessor_jobs>/.test(xml)
  if (/E|q/.test(state))
    return { ...job, standing: state.includes("E") || isHeld ? "stuck" : "queued", inquiry: why(number) }
  const limit = Math.min(
    ...["h_rt", "s_rt"].map((name) => clockSeconds(text(`hard_request name="${name}"`)) ?? Infinity),
  )
  // qstat gives the start in local time, which is how Date reads a time with no zone.
  const leftMillis = Date.parse(text("JAT_start_time") ?? "") + limit * 1000 - Date.now()
  return { ...job, standing: "running", leftMillis: Number.isFinite(leftMillis) ? leftMillis : undefined }
}

export const qstat: QueueFormat = {
  name: "Grid Engine",
  // `-s` names the usual states, since an sge_qstat file may set a default that hides waiting jobs.
  poll: () => ["qstat", "-xml", "-r", "-g", "d", "-s", "prs", "-u", userInfo().username],
  listings: (stdout) => stdout.split("<job_list").slice(1).map(listing),
}

const qsub = (settings: SgeSettings): BatchScheduler => ({
  ...qstat,
  firstIndex: 1,
  variables: { index: "$SGE_TASK_ID", id: "$JOB_ID" },
  submit: (job) => ({
    argv: [
      // Without `-S` the queue's own shell runs the script, and that is often csh.
      ...["qsub", "-terse", "-S", job.shell, "-r", "n", "-j", "y"],
      ...(settings.flags?.includes("-o") ? [] : ["-o", "/dev/null"]),
      ...(job.jobs > 1 ? ["-t", `1-${job.jobs}`] : []),
      ...request(settings, job.name, job.threads),
    ],
    stdin: job.script,
  }),
  submissionId: (stdout) => /^(\d+)(\.[\d:-]+)?$/m.exec(stdout)?.[1],
  jobId: (id, index) => (index === undefined ? id : `${id}.${index}`),
  cancel: qdel,
})

export default jobManager({ settings, method: (settings) => batch(qsub(settings), settings) })
