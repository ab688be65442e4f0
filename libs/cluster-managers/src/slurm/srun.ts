/**
 * Hosts as steps of the allocation that the program runs in.
 *
 * A step keeps all that it was given until its last task ends. So hosts usually share one step with `--overlap`, which
 * lets a replacement start beside it. But overlapping steps are given the same GPUs. A host that needs something to
 * itself therefore gets a step of its own, whose end frees just that for its replacement.
 */
import type { AttachedLauncher, Attachment } from "../jobs/AttachedLauncher.ts"
import { numbersIn } from "../jobs/notation.ts"
import { timing } from "../jobs/settings.ts"
import { asFlags, flags, type Options, optionsOf, type SlurmSettings, step } from "./options.ts"

/** These would send the hosts' output past Tutti, which quotes it when one fails. */
const REDIRECTIONS = /^(SLURM_STD(IN|OUT|ERR)MODE|SRUN_(INPUT|OUTPUT|ERROR))$/

/** Inside a step, these say where that step was placed. `srun` would put every host in the same place. */
const OF_THIS_STEP = /^SLURM_((CPU|MEM)_BIND\w*|DISTRIBUTION|DIST_PLANESIZE)$/

/** The GPUs of the whole allocation. `srun` would ask for them all, or refuse them beside `--gpus-per-task`. */
const ALL_GPUS = /^SLURM_(GPUS(_PER_(NODE|SOCKET))?|NTASKS_PER_(GPU|TRES))$/

const stepOfItsOwn = (startMillis: number): Options => ({
  nodes: 1,
  exact: true,
  // The step may use all of the job's memory, and keeps none from other steps.
  mem: 0,
  // A step that finds nothing free waits in silence. It is to give up, and say why, before its host is overdue.
  immediate: Number.isFinite(startMillis) && Math.ceil(startMillis / 2 / 1000),
})

/** Ids from here up are those of steps that hold nothing, such as the shell of `salloc`. */
const FIRST_SPECIAL_STEP = 0xfffffff0

const GPUS_ARE_HELD =
  "This program runs inside a Slurm step, so its workers' steps must overlap. A worker that starts later, such as a " +
  "replacement, may get the GPU of another. Start the program under sbatch or salloc, not under srun, " +
  "or set `overlap: true` among the options to accept that."

/** Whether each task is to have GPUs, by the user's options or by the allocation's, which `srun` inherits. */
const hasGpusPerTask = (given: Options): boolean => {
  const inherited = {
    "gpus-per-task": process.env.SLURM_GPUS_PER_TASK,
    "tres-per-task": process.env.SLURM_TRES_PER_TASK,
  }
  return asFlags({ ...inherited, ...given }).some((flag) => /^--(gpus-per-task=(?!0$)|tres-per-task=.*gpu)/.test(flag))
}

export const srun = (settings: SlurmSettings): AttachedLauncher => {
  const given = optionsOf(settings)
  const isOn = (key: string) => asFlags({ [key]: given[key] }).length > 0
  const hasGpus = hasGpusPerTask(given)
  const wantsOwnGpus = hasGpus && !isOn("overlap")
  // The program's own step holds what it was given, and a step that does not overlap it could wait for ever.
  const isInStep = Number(process.env.SLURM_STEP_ID) < FIRST_SPECIAL_STEP
  const stepEach = isOn("exclusive") || (wantsOwnGpus && !isInStep)
  return {
    noun: "Slurm job",
    arrival: "now",
    idVariable: "$SLURM_JOB_ID.$SLURM_STEP_ID",
    withheld: [REDIRECTIONS, ...(process.env.SLURM_STEP_ID ? [OF_THIS_STEP] : []), ...(hasGpus ? [ALL_GPUS] : [])],
    warning: wantsOwnGpus && !stepEach ? GPUS_ARE_HELD : undefined,
    attachments({ tag, hosts, threads }) {
      const stepOf = (tasks: number, sharing: Options): Attachment => {
        const own = { "job-name": `tutti-${tag}`, ...step(tasks, threads), ...sharing, label: true, input: "all" }
        const argv = ["srun", ...flags(own, given)]
        return {
          argv: (remote) => [...argv, ...remote],
          target: process.env.SLURM_JOB_ID!,
          spread: { hosts: tasks, rank: "$SLURM_PROCID" },
        }
      }
      if (!stepEach) return [stepOf(hosts, { overlap: true })]
      return Array.from({ length: hosts }, () => stepOf(1, stepOfItsOwn(timing(settings).startMillis)))
    },
    label(line) {
      const match = /^ *(\d+): (.*)/.exec(line)
      return match ? { rank: Number(match[1]), text: match[2]! } : undefined
    },
    ended(line) {
      const match = /^srun: error: (\S+): tasks? ([\d,-]+): (.+)/.exec(line)
      return match ? { ranks: numbersIn(match[2]!), how: `ended on ${match[1]} (${match[3]})` } : undefined
    },
  }
}
