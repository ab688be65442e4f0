import { expect, test } from "vitest"
import { defaultLimit } from "../src/memory.ts"

const GB = 1e9

const machine = { name: "n1", cpus: 16, cpuList: "", hasCpuQuota: false, memoryBytes: 100 * GB, cgroup: "" }

const limitOf = (cgroupBytes, env, onMachine, inProcess) =>
  defaultLimit({ ...machine, cgroupBytes }, env)({ onMachine, inProcess })

test("the default limit is a worker's share of its machine, or of its cgroup", () => {
  expect(limitOf(Infinity, {}, 10, 1)).toBe(6 * GB)
  expect(limitOf(10 * GB, {}, 2, 2)).toBe(3 * GB)
})

test("the workers of a job share its memory, and those of other jobs on the machine do not", () => {
  const job = { SLURM_JOB_ID: "7", SLURM_CPUS_ON_NODE: "2", SLURM_MEM_PER_NODE: "4000" }
  const share = (0.6 * 4000 * 2 ** 20) / 2
  expect([limitOf(Infinity, job, 16, 2), limitOf(Infinity, job, 2, 1)]).toEqual([share, share])
})
