/** HTCondor, through `condor_submit`. */
import { InvalidConfig, Setting } from "tutti/plugin"
import type { BatchScheduler } from "./jobs/BatchScheduler.ts"
import { batch } from "./jobs/batch.ts"
import { run } from "./jobs/command.ts"
import { jobManager } from "./jobs/manager.ts"
import type { Inquiry, Listing } from "./jobs/Queue.ts"
import { batchFields, wallTime } from "./jobs/settings.ts"

const settings = Setting.object({
  ...batchFields,
  submit: Setting.describe(
    'More keys for the submit description, such as { request_memory: "2G" }',
    Setting.record(Setting.union(Setting.string, Setting.number, Setting.boolean)),
  ),
})

export type HtcondorSettings = Setting.Type<typeof settings>

/** `$(name)` is a macro anywhere in a description. */
const literal = (text: string): string => text.replaceAll("$", "$(DOLLAR)")

const argument = (text: string): string => `'${literal(text).replaceAll("'", "''").replaceAll('"', '""')}'`

const entry = ([key, value]: readonly [string, unknown]): string => {
  if (/^\+?[\w.]+$/.test(key) && !/[\r\n]|\\$/.test(String(value))) return `${key} = ${value}\n`
  throw new InvalidConfig({
    message: `HTCondor cannot take ${JSON.stringify(`${key} = ${value}`)}: a submit key is one word, and its value is one line.`,
  })
}

const userEntry = ([key, value]: readonly [string, unknown]): string => {
  if (!/^(executable|arguments|queue)$/i.test(key)) return entry([key, literal(String(value))])
  throw new InvalidConfig({
    message: `HTCondor's key "${key}" cannot be set: Tutti starts the hosts itself. Use \`workers\`, \`node\` and \`prologue\`.`,
  })
}

/** HTCondor takes `request_memory`, `RequestMemory` and `+RequestMemory` for one key, but prefers the first spelling. */
const isGiven = (key: string, { submit = {} }: HtcondorSettings): boolean => {
  const plain = (name: string) => name.toLowerCase().replace(/^(\+|my\.)|_/g, "")
  return Object.keys(submit).some((name) => plain(name) === plain(key))
}

/** HTCondor's own default comes to 128 MiB, as a hard limit, and an idle host fills that. This leaves room for work. */
const MEMORY_MIB_PER_THREAD = 512

/** What the pool gives a job that asks for no memory, as an expression in MiB. An expression can hold no unit. */
const defaultMemory = async (): Promise<string> => {
  const { ok, stdout } = await run(["condor_config_val", "JOB_DEFAULT_REQUESTMEMORY"])
  const value = (ok && stdout.trim()) || "0"
  const [, amount, unit] = /^([\d.]+) *([KMGT])B?$/.exec(value.toUpperCase()) ?? []
  return unit === undefined ? value : String(Math.ceil(Number(amount) * 1024 ** ("KMGT".indexOf(unit) - 1)))
}

const FIELDS = [
  ...["ClusterId", "ProcId", "JobStatus", "RequestCpus", "RequestMemory", "RequestGpus"],
  // Seconds left, by the tightest of the limits that HTCondor and its sites use.
  "min({AllowedExecuteDuration ?: 1e9, AllowedJobDuration ?: 1e9, MaxRuntime ?: 1e9}) - (time() - JobCurrentStartDate)",
  "HoldReason ?: LastRejMatchReason",
]

/** What `FIELDS` gives for no limit is above this. */
const MAX_WALL_SECONDS = 1e8

const STATES = ["", "Idle", "Running", "Removed", "Completed", "Held", "Transferring", "Suspended"]

/** The matchmaker says the same of a full pool as of one that is too small, so ask for the machines' whole sizes. */
const fits = (request: Record<"Cpus" | "Memory" | "Gpus", number>): Inquiry => {
  const needs = Object.entries(request).filter(([, amount]) => amount > 0)
  const constraint = needs.map(([name, amount]) => `Total${name} >= ${amount}`).join(" && ") || "true"
  return {
    argv: ["condor_status", "-constraint", constraint, "-limit", "1", "-af", "Machine"],
    read: ({ ok, stdout }) =>
      ok && stdout.trim() === "" ? { standing: "stuck", reason: `no machine in the pool has ${constraint}` } : {},
  }
}

const listing = (line: string): Listing => {
  const [cluster, process, code, cpus, memory, gpus, left, why] = line.split("\t")
  const state = STATES[Number(code)] ?? ""
  const job = { id: `${cluster}.${process}`, state, reason: why === "undefined" ? undefined : why?.trim() }
  if (state === "Held") return { ...job, standing: "stuck" }
  if (state === "Removed" || state === "Completed") return { ...job, standing: "ended" }
  if (state === "Idle")
    return {
      ...job,
      standing: "queued",
      inquiry: fits({ Cpus: Number(cpus), Memory: Number(memory), Gpus: Number(gpus) }),
    }
  const leftMillis = Number(left) < MAX_WALL_SECONDS ? Number(left) * 1000 : undefined
  return { id: job.id, state, standing: "running", leftMillis }
}

const condorSubmit = (settings: HtcondorSettings, poolMemory: string): BatchScheduler => ({
  name: "HTCondor",
  firstIndex: 0,
  variables: { index: "$1", id: "$2" },
  scriptOnDisk: true,
  submit(job) {
    const seconds = wallTime(settings)
    const own = {
      batch_name: job.name,
      executable: literal(job.shell),
      transfer_executable: false,
      arguments: `"${argument(job.scriptFile)} $(Process) $(Cluster).$(Process)"`,
      initialdir: "/",
      // A job has no variables otherwise, and those that it gets are shown to every user.
      getenv: "PATH, HOME",
      notification: "never",
      request_cpus: job.threads,
      request_memory: `max({${poolMemory}, ${job.threads * MEMORY_MIB_PER_THREAD}})`,
      ...(seconds !== undefined && { allowed_execute_duration: seconds }),
    }
    const kept = Object.entries(own).filter(([key]) => !(key.startsWith("request_") && isGiven(key, settings)))
    const lines = [...kept.map(entry), ...Object.entries(settings.submit ?? {}).map(userEntry)]
    return { argv: ["condor_submit", "-terse", "-"], stdin: `${lines.join("")}queue ${job.jobs}\n` }
  },
  submissionId: (stdout) => /^(\d+)\.\d+ - /m.exec(stdout)?.[1],
  jobId: (id, index) => `${id}.${index ?? 0}`,
  poll: (ids) => ["condor_q", ...ids, "-af:t", ...FIELDS],
  listings: (stdout) => stdout.split("\n").map(listing),
  cancel: { argv: ["condor_rm"], harmless: /marked for removal|not found|Couldn't find|already/ },
})

export default jobManager({
  settings,
  method: async (settings) => batch(condorSubmit(settings, await defaultMemory()), settings),
})
