/** Slurm: `sbatch` from a login node, and `srun` inside an allocation. */
import { attached } from "./jobs/attached.ts"
import { batch } from "./jobs/batch.ts"
import { jobManager } from "./jobs/manager.ts"
import { type SlurmSettings, settings } from "./slurm/options.ts"
import { sbatch } from "./slurm/sbatch.ts"
import { srun } from "./slurm/srun.ts"

export type { SlurmSettings }

const inAllocation = (settings: SlurmSettings): boolean => !settings.submit && Boolean(process.env.SLURM_JOB_ID)

const count = (variable: string): number | undefined => Number.parseInt(process.env[variable] ?? "", 10) || undefined

export default jobManager({
  settings,
  defaults(settings) {
    if (!inAllocation(settings)) return {}
    const threads = count("SLURM_CPUS_PER_TASK") ?? 1
    return { threads, workers: (count("SLURM_NTASKS") ?? count("SLURM_JOB_NUM_NODES") ?? 1) * threads }
  },
  method: (settings) =>
    inAllocation(settings) ? attached(srun(settings), settings) : batch(sbatch(settings), settings),
})
