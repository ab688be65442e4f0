import { describe, expect, test } from "vitest"
import { allotmentOf } from "../src/inventory/allotment.ts"
import { gpusOf } from "../src/inventory/gpus.ts"

const GiB = 2 ** 30

const machine = {
  name: "n1",
  cpus: 64,
  cpuList: "0-63",
  hasCpuQuota: false,
  memoryBytes: 256 * GiB,
  cgroupBytes: Infinity,
  cgroup: "0::/session-1",
}

describe("CPUs and memory", () => {
  test.each([
    [{}, 64, 256],
    [{ NSLOTS: "2", NCPUS: "2", OMP_NUM_THREADS: "2" }, 64, 256],
    [{ SLURM_JOB_ID: "7", SLURM_CPUS_ON_NODE: "8", SLURM_MEM_PER_NODE: "4096" }, 8, 4],
    [{ SLURM_JOB_ID: "7", SLURM_CPUS_ON_NODE: "8", SLURM_MEM_PER_NODE: "0" }, 8, 256],
    [{ SLURM_JOB_ID: "7", SLURM_CPUS_ON_NODE: "8", SLURM_MEM_PER_CPU: "2048" }, 8, 16],
    [{ SLURM_JOB_ID: "7", SLURM_CPUS_ON_NODE: "8", SLURM_STEP_ID: "0", SLURM_CPUS_PER_TASK: "2" }, 2, 256],
    [{ PBS_JOBID: "7.server", NCPUS: "3" }, 3, 256],
    [{ LSB_JOBID: "7", LSB_DJOB_NUMPROC: "5" }, 5, 256],
    [{ JOB_ID: "7", NSLOTS: "500" }, 64, 256],
    [{ _CONDOR_SLOT: "slot1_1", OMP_NUM_THREADS: "4" }, 4, 256],
  ])("are the machine's, within what the job was given: %o", (env, cpus, memory) => {
    expect(allotmentOf(machine, env)).toMatchObject({ cpus: { amount: cpus }, memory: { amount: memory * GiB } })
  })

  test("are shared by two sessions on a machine, and not by two jobs, masks or limited cgroups", () => {
    const shared = (one, other, envs = [{}, {}]) => {
      const [a, b] = [one, other].map((own, at) => allotmentOf({ ...machine, ...own }, envs[at]))
      return ["cpus", "memory"].filter((name) => a[name].id === b[name].id)
    }
    const task = (SLURM_PROCID) => ({ SLURM_JOB_ID: "7", SLURM_STEP_ID: "0", SLURM_CPUS_PER_TASK: "2", SLURM_PROCID })
    expect(shared({}, { cgroup: "0::/session-2" })).toEqual(["cpus", "memory"])
    expect(shared({}, { name: "n2" })).toEqual([])
    expect(shared({}, {}, [{ SLURM_JOB_ID: "7" }, { SLURM_JOB_ID: "8" }])).toEqual([])
    expect(shared({}, {}, [task("0"), task("1")])).toEqual(["memory"])
    expect(shared({ cpuList: "0" }, { cpuList: "1" })).toEqual(["memory"])
    expect(shared({ cgroupBytes: GiB }, { cgroupBytes: GiB, cgroup: "0::/other" })).toEqual(["cpus"])
  })
})

describe("GPUs", () => {
  const listing = "0, GPU-aaaa-1\n1, GPU-bbbb-2\n"

  test.each([
    [listing, undefined, ["0", "1"]],
    [listing, "1", ["1"]],
    [listing, "", []],
    [listing, "NoDevFiles", []],
    [listing, "1, 1,-1,0", ["1"]],
    [listing, "MIG-cccc", ["MIG-cccc"]],
    ["", "2,3", ["2", "3"]],
    ["", undefined, []],
  ])("of the listing %j, CUDA_VISIBLE_DEVICES=%s leaves %j", (listed, visible, names) => {
    expect(gpusOf(listed, visible, "n1", "").map(({ name }) => name)).toEqual(names)
  })

  test("a device is the same under each of its names, and two jobs' device 0 are not", () => {
    const idOf = (listed, visible, job) => gpusOf(listed, visible, "n1", job)[0].id
    expect(idOf(listing, "GPU-bbbb", "7")).toBe(idOf(listing, "1", "8"))
    expect(idOf("0, GPU-bbbb-2", "0", "7")).not.toBe(idOf("0, GPU-aaaa-1", "0", "7"))
    expect(idOf("", "0", "7")).not.toBe(idOf("", "0", "8"))
  })
})
