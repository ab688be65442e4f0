/** PBS Pro, OpenPBS and Torque. They share their commands' names, and differ in arrays and resources. */
import { Setting } from "tutti/plugin"
import type { BatchScheduler } from "./jobs/BatchScheduler.ts"
import { batch } from "./jobs/batch.ts"
import { run } from "./jobs/command.ts"
import { jobManager } from "./jobs/manager.ts"
import { clockSeconds } from "./jobs/notation.ts"
import type { Listing } from "./jobs/Queue.ts"
import { batchFields, flag, flags, resourceFlags, resources, wallTime } from "./jobs/settings.ts"

const settings = Setting.object({
  ...batchFields,
  queue: Setting.describe("The queue", Setting.string),
  resources,
  flags,
  flavor: Setting.describe("Which PBS it is. Default: what `qstat --version` shows", Setting.oneOf("pro", "torque")),
})

export type PbsSettings = Setting.Type<typeof settings>

/** PBS Pro refuses these beside a `select`. With none, it makes one chunk of them and the CPUs. */
const OF_A_CHUNK = /(^|,|^-l)(v?mem|ngpus|naccelerators|mpiprocs|ompthreads|arch|host|vnode)=/

const FLAVORS = {
  pro: {
    name: "PBS",
    // It takes only an array that may be run again, and that is not every site's default.
    array: ["-r", "y", "-J"],
    index: "$PBS_ARRAY_INDEX",
    cpus: (given: ReadonlyArray<string>) =>
      given.some((text) => OF_A_CHUNK.test(text)) ? "ncpus=" : "select=1:ncpus=",
  },
  torque: { name: "Torque", array: ["-r", "n", "-t"], index: "$PBS_ARRAYID", cpus: () => "nodes=1:ppn=" },
}

const detect = async (): Promise<keyof typeof FLAVORS> =>
  /^version: /im.test((await run(["qstat", "--version"])).words) ? "torque" : "pro"

/** Torque and PBS Pro cut or extend the server's name from one command to the next, so jobs go by their number. */
const withoutServer = (id: string): string => id.split(".")[0]!

const field = (record: string | undefined, name: string) => new RegExp(`^ +${name} = (.*)`, "m").exec(record ?? "")?.[1]

/** A job that depends on another has a system hold, which PBS lifts by itself. */
const awaitsAnother = (record: string): boolean =>
  field(record, "Hold_Types") === "s" && field(record, "depend") !== undefined

const listings = (stdout: string): Array<Listing> => {
  // A long value goes on after a line break and a tab.
  const records = stdout
    .replaceAll("\n\t", "")
    .split(/^Job Id: */m)
    .slice(1)
  const byId = new Map(records.map((record) => [withoutServer(record.split("\n")[0]!), record]))
  return [...byId].map(([id, record]): Listing => {
    const state = field(record, "job_state") ?? ""
    if (/[CEFX]/.test(state)) {
      const code = field(record, "[Ee]xit_status")
      return { id, state, standing: "ended", reason: code && `exit status ${code}` }
    }
    if (/[RSUB]/.test(state)) {
      const limit = clockSeconds(field(record, "Resource_List.walltime"))
      const used = clockSeconds(field(record, "resources_used.walltime")) ?? 0
      return { id, state, standing: "running", leftMillis: limit === undefined ? undefined : (limit - used) * 1000 }
    }
    // Why an array's jobs wait is said of the array, and so is a hold.
    const array = byId.get(id.replace(/\[\d+]/, "[]"))
    const reason = field(record, "comment") ?? field(array, "comment")
    const isHeld = state === "H" || field(array, "job_state") === "H"
    const stuck = (isHeld && !awaitsAnother(array ?? record)) || /Can Never Run/i.test(reason ?? "")
    return { id, state, reason, standing: stuck ? "stuck" : "queued" }
  })
}

const qsub = (settings: PbsSettings, flavor: (typeof FLAVORS)[keyof typeof FLAVORS]): BatchScheduler => ({
  name: flavor.name,
  firstIndex: 0,
  variables: { index: flavor.index, id: "$PBS_JOBID" },
  submit(job) {
    const given = [...resourceFlags(settings.resources), ...(settings.flags ?? [])]
    const hasCpus = given.some((text) => /(\b|^-l)(select|nodes|ncpus|procs)=/.test(text))
    const seconds = wallTime(settings)
    const argv = [
      // Older servers take no name of more than 15 characters.
      ...["qsub", "-N", job.name.slice(0, 15), "-S", job.shell, "-j", "oe", "-o", "/dev/null", "-m", "n"],
      // Tutti replaces a lost job itself.
      ...(job.jobs > 1 ? [...flavor.array, `0-${job.jobs - 1}`] : ["-r", "n"]),
      ...flag("-q", settings.queue),
      ...(hasCpus ? [] : ["-l", flavor.cpus(given) + job.threads]),
      ...resourceFlags(seconds === undefined ? {} : { walltime: seconds }),
      ...given,
    ]
    return { argv, stdin: job.script }
  },
  submissionId: (stdout) => /^\d+(\[])?(\.\S+)?$/m.exec(stdout)?.[0],
  jobId: (id, index) => withoutServer(id).replace("[]", `[${index}]`),
  // A bare number means the default server, which is not that of a queue such as "long@other".
  fullId: (job, id) => job + id.slice(withoutServer(id).length),
  poll: (ids) => ["qstat", "-f", "-t", ...ids],
  unknownJob: /Unknown Job Id|Job has finished/,
  listings,
  cancel: { argv: ["qdel"], harmless: /Unknown Job Id|Job has finished|invalid for state|nonexistent job/ },
})

export default jobManager({
  settings,
  method: async (settings) => batch(qsub(settings, FLAVORS[settings.flavor ?? (await detect())]), settings),
})
