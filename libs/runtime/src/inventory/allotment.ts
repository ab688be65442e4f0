/** The CPUs and the memory that a process may use: its machine's, within what a scheduler or a container gave it. */

import type { Inventory } from "#core"

type Env = Readonly<Record<string, string | undefined>>

/** What the operating system says. */
export interface Machine {
  readonly name: string
  /** Within the affinity mask and the cgroup's quota. */
  readonly cpus: number
  /** The affinity mask, as in "0-3,8". */
  readonly cpuList: string
  readonly hasCpuQuota: boolean
  readonly memoryBytes: number
  readonly cgroupBytes: number
  readonly cgroup: string
}

const MiB = 2 ** 20

/** Together they name the job in which a process runs, under Slurm, PBS, LSF, Grid Engine and HTCondor. */
const JOB_VARIABLES = [
  "SLURM_JOB_ID",
  "PBS_JOBID",
  "LSB_JOBID",
  "LSB_JOBINDEX",
  "JOB_ID",
  "SGE_TASK_ID",
  "_CONDOR_SLOT",
]

export const jobOf = (env: Env): string => JOB_VARIABLES.map((name) => env[name] ?? "").join("/")

const positive = (text: string | undefined): number | undefined => (Number(text) > 0 ? Number(text) : undefined)

/** Many sites enforce nothing, and only say what a job was given. */
const cpusOfJob = (env: Env): number | undefined =>
  positive(env.SLURM_CPUS_ON_NODE) ??
  positive(env.PBS_JOBID && (env.NCPUS ?? env.PBS_NUM_PPN)) ??
  positive(env.LSB_DJOB_NUMPROC) ??
  positive(env.JOB_ID && env.NSLOTS) ??
  positive(env._CONDOR_SLOT && env.OMP_NUM_THREADS)

const memoryOfJob = (env: Env): number | undefined => {
  const byCpu = (positive(env.SLURM_MEM_PER_CPU) ?? Infinity) * (cpusOfJob(env) ?? Infinity)
  return positive(env.SLURM_JOB_ID) && (positive(env.SLURM_MEM_PER_NODE) ?? byCpu) * MiB
}

/** Each id holds whatever sets this process's share apart, so processes that have the same share find the same id. */
export const allotmentOf = (machine: Machine, env: Env): Pick<Inventory, "cpus" | "memory"> => {
  const job = `${machine.name} ${jobOf(env)}`
  // The tasks of a step that `srun` started each have CPUs of their own.
  const ofTask = env.SLURM_STEP_ID === undefined ? undefined : positive(env.SLURM_CPUS_PER_TASK)
  const task = ofTask && `${env.SLURM_STEP_ID}.${env.SLURM_PROCID}`
  const isMemoryLimited = machine.cgroupBytes < Math.min(machine.memoryBytes, memoryOfJob(env) ?? Infinity)
  return {
    cpus: {
      id: ["cpus", job, task, machine.cpuList, machine.hasCpuQuota ? machine.cgroup : ""].join(" "),
      amount: Math.min(machine.cpus, ofTask ?? cpusOfJob(env) ?? Infinity),
    },
    memory: {
      id: ["memory", job, isMemoryLimited ? machine.cgroup : ""].join(" "),
      amount: Math.min(machine.memoryBytes, machine.cgroupBytes, memoryOfJob(env) ?? Infinity),
    },
  }
}
