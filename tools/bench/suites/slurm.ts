import { spawnSync } from "node:child_process"
import type { Subject, Suite } from "../Suite.ts"
import { nodeProgram } from "../subjects.ts"

const MISSING = 'As root, run `tools/testbed/slurm.sh up`, and then `eval "$(tools/testbed/slurm.sh env)"`.'

/** It submits jobs, so it runs on the testbed and on no other Slurm that this machine may have. */
const isTestbed = (): boolean =>
  /tutti-testbed/.test(process.env.SLURM_CONF ?? "") && spawnSync("scontrol", ["ping"]).status === 0

const subject: Subject = {
  name: "tutti-slurm",
  workloads: ["ready", "bare", "overhead"],
  prepare: async () =>
    isTestbed() ? { ...(await nodeProgram("slurm")), env: { TUTTI_ADVERTISE: "127.0.0.1" } } : { missing: MISSING },
}

const seconds = (about: string) => ({ about, unit: "s", better: "lower" }) as const

export default {
  about: "Starting 8 workers on the Slurm testbed",
  workloads: {
    ready: seconds("From opening the cluster until 8 workers have joined"),
    bare: seconds("From sbatch until an array of 8 jobs has run `node -e`"),
    overhead: seconds("The first, less the second, in one run"),
  },
  subjects: [subject],
  targets: [{ figure: ["tutti-slurm", "overhead"], atMost: 3 }],
} satisfies Suite
