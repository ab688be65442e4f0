/** Hosts as new Slurm jobs. */
import { InvalidConfig } from "tutti/plugin"
import type { BatchScheduler } from "../jobs/BatchScheduler.ts"
import { wallTime } from "../jobs/settings.ts"
import { asFlags, compatible, flags, type Options, optionsOf, type SlurmSettings, step } from "./options.ts"
import { squeue } from "./squeue.ts"

/** Options that lay tasks out over nodes, which only make sense if all hosts are in one job. */
const LAYOUT = /^(N|nodes|ntasks-per-(node|socket|core|gpu))$/

/**
 * The variables by which Slurm describes the job that this program runs in. A new job would inherit those that it does
 * not set itself, and its `srun` would take them for options. The exceptions are the site's and the user's settings.
 */
const OF_THIS_JOB = /^(SLURM_(?!(CONF\w*|CLUSTERS|JWT|SACK_\w+|HINT|MPI_TYPE|TIME_FORMAT)$)|SBATCH_MEM_BIND)/

/** Only sbatch reads SBATCH_CLUSTERS. On another cluster the same id is another job, so every command is told which. */
const clusterFlags = (): Array<string> => {
  const variable = ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"].find((name) => process.env[name])
  if (variable === undefined) return []
  if (!/,|^all$/i.test(process.env[variable]!)) return [`--clusters=${process.env[variable]}`]
  throw new InvalidConfig({
    message: `${variable} names several Slurm clusters, and Tutti follows the jobs of one. Name that one, or unset it.`,
  })
}

export const sbatch = (settings: SlurmSettings): BatchScheduler => {
  const cluster = clusterFlags()
  const given = optionsOf(settings)
  return {
    ...squeue(cluster),
    firstIndex: 0,
    variables: {
      index: "$SLURM_ARRAY_TASK_ID",
      id: "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}",
    },
    withheld: [
      ...(process.env.SLURM_JOB_ID ? [OF_THIS_JOB] : []),
      // Newer releases let `--cpus-per-task` win over this variable, but 22.05 refuses the two together.
      ...(given["cpus-per-task"] === false ? [] : [/^SBATCH_CPUS_PER_GPU$/]),
    ],
    ...(Object.keys(given).some((key) => LAYOUT.test(key)) && {
      spread: {
        argv: (job) => ["srun", ...asFlags(compatible(step(job.hostsEach, job.threads), given))],
        rank: "$SLURM_PROCID",
      },
    }),
    submit(job) {
      // Slurm's own words about a job, such as that it ran out of memory, belong in its log. A backslash defeats `%a`.
      const output = /[%\\]/.test(job.log(0)) ? "/dev/null" : job.log(job.jobs > 1 ? "%a" : 0)
      const own: Options = {
        "job-name": job.name,
        array: job.jobs > 1 && `0-${job.jobs - 1}`,
        ntasks: job.hostsEach,
        "cpus-per-task": job.threads,
        time: wallTime(settings, 60),
        output,
        "open-mode": "append",
        "no-requeue": true,
      }
      return { argv: ["sbatch", "--parsable", ...cluster, ...flags(own, given)], stdin: job.script }
    },
    submissionId: (stdout) => /^(\d+)(;.*)?$/m.exec(stdout)?.[1],
    jobId: (id, index) => (index === undefined ? id : `${id}_${index}`),
    cancel: { argv: ["scancel", ...cluster], harmless: /Invalid job id|already complet/ },
  }
}
