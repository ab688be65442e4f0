/** What each manager would run. Nothing here submits a job. */
import { Effect } from "effect"
import { affinity, htcondor, lsf, pbs, qrsh, sge, slurm, ssh } from "tutti/cluster-managers"
import type { HostPlan, Manager } from "tutti/plugin"
import { beforeEach, describe, expect, test, vi } from "vitest"
import { cpuOrder } from "../src/affinity.ts"
import { TargetAllocator } from "../src/jobs/TargetAllocator.ts"
import { plan } from "./orders.ts"

const script = <Settings>(manager: Manager<Settings>, settings: Settings, changes: Partial<HostPlan> = {}) =>
  Effect.runPromise(manager.script!(settings, plan({ tag: "x", ...changes })))

beforeEach(() => {
  for (const name of ["SLURM_JOB_ID", "SLURM_NTASKS", "SLURM_CPUS_PER_TASK", "SLURM_STEP_ID", "SLURM_GPUS_PER_TASK"])
    vi.stubEnv(name, undefined)
})

describe("slurm", () => {
  test("options become flags", async () => {
    const options = {
      t: "5",
      time: "5",
      mem_per_cpu: "2G",
      exclusive: "",
      contiguous: true,
      no_requeue: false,
      nice: 0,
    }
    const [command] = (await script(slurm, { options })).split("\n")
    expect(command!.split(" ")).toEqual(
      expect.arrayContaining(["--time=5", "--mem-per-cpu=2G", "--exclusive", "--contiguous", "--nice=0"]),
    )
    expect(command).toContain(" -t 5 ")
    expect(command).not.toContain("requeue")
  })

  test("more hosts than an array holds take a few arrays", async () => {
    const text = await script(slurm, {}, { hosts: 2001 })
    expect(
      text
        .split(/^sbatch/m)
        .slice(1)
        .map((part) => part.match(/--array=\S+|INDEX=.*/g)),
    ).toEqual([
      ["--array=0-999", "INDEX=$((0 + $SLURM_ARRAY_TASK_ID))"],
      ["--array=0-999", "INDEX=$((1000 + $SLURM_ARRAY_TASK_ID))"],
      ["INDEX=$((2000 + 0))"],
    ])
  })

  test("a layout over nodes puts all hosts in one job", async () => {
    const text = await script(slurm, { options: { nodes: 2 } }, { hosts: 8, threads: 2 })
    expect(text).toMatch(/^sbatch .*--ntasks=8 --cpus-per-task=2 .*--nodes=2.*\nexec srun --ntasks=8 /s)
    expect(text).not.toContain("--array")
  })

  test("an allocation gives the sizes and is used with srun, unless `submit` is set", async () => {
    expect(slurm.defaults!({})).toEqual({})
    vi.stubEnv("SLURM_JOB_ID", "7").stubEnv("SLURM_NTASKS", "4").stubEnv("SLURM_CPUS_PER_TASK", "2")
    expect(slurm.defaults!({})).toEqual({ workers: 8, threads: 2 })
    expect(await script(slurm, {}, { hosts: 4, threads: 2 })).toMatch(
      /^srun .*--ntasks=4 --cpus-per-task=2 --kill-on-bad-exit=0/,
    )
    expect(await script(slurm, { submit: true })).toMatch(/^sbatch/)
  })

  test.each([
    ["--cpus-per-task", { cpus_per_gpu: 2 }],
    ["--cpus-per-task", { tres_per_task: "gres/gpu=1,cpu=2" }],
    ["--overlap", { exclusive: true }],
    ["--exact", { gpus_per_task: 1, whole: true }],
    ["--mem=", { gpus_per_task: 1, mem_per_gpu: "1G" }],
  ])("%s is left out beside %j, with which Slurm refuses it", async (flag, options) => {
    expect(await script(slurm, { options: { ...options, nodes: 2 } })).not.toContain(flag)
    vi.stubEnv("SLURM_JOB_ID", "7")
    expect(await script(slurm, { options })).not.toContain(flag)
  })

  test.each([
    [2, { gpus_per_task: 1 }, {}],
    [2, { tres_per_task: "gres/gpu=1" }, {}],
    [2, { exclusive: true }, {}],
    [2, {}, { SLURM_GPUS_PER_TASK: "1" }],
    [2, { gpus_per_task: 1 }, { SLURM_STEP_ID: "4294967290" }],
    [1, { gpus_per_task: 1 }, { SLURM_STEP_ID: "0" }],
    [1, { gpus_per_task: 1, overlap: true }, {}],
    [1, { gres: "gpu:1" }, {}],
  ])("two hosts take %i steps with the options %j and the variables %j", async (steps, options, variables) => {
    for (const [name, value] of Object.entries({ SLURM_JOB_ID: "7", ...variables })) vi.stubEnv(name, value)
    const commands = (await script(slurm, { options }, { hosts: 2 })).match(/^srun .*/gm)!
    expect(commands.map((command) => command.includes("--overlap"))).toEqual(steps === 1 ? [true] : [false, false])
  })
})

test("LSF is given one span, which is the user's if there is one", async () => {
  expect(await script(lsf, {}, { threads: 2 })).toContain(" -n 2 -R 'span[hosts=1]' <<")
  expect(await script(lsf, { flags: ["-R", "span[ptile=2]"] }, { threads: 2 })).toContain(" -n 2 -R 'span[ptile=2]' <<")
})

test("Grid Engine's settings are the same flags for qsub and qrsh", async () => {
  const settings = { queue: "all.q", parallelEnvironment: "smp", resources: "h_vmem=4G,tmem=4G" }
  const flags = "-q all.q -pe smp 4 -l h_vmem=4G,tmem=4G"
  expect(await script(sge, settings, { threads: 4 })).toContain(flags)
  expect(await script(qrsh, settings, { threads: 4 })).toContain(flags)
})

test.each([
  ["--time=2", slurm, {}],
  ["-l h_rt=90", sge, {}],
  ["-l h_rt=90", qrsh, {}],
  ["-W 2", lsf, {}],
  ["-l walltime=90", pbs, { flavor: "pro" }],
  ["allowed_execute_duration = 90", htcondor, {}],
])("a wall time is asked for with %s, and told to the host", async (request, manager, settings) => {
  const text = await script(manager as Manager, { ...settings, wallTime: "90 seconds" })
  expect(text).toContain(request)
  expect(text).toMatch(/tutti_deadline=\$\(\(\$\(date \+%s\) \+ 90\)\).*--deadline "\$tutti_deadline"/s)
})

test.each([
  ['option "array" cannot be set', slurm, { options: { array: "1-3" } }, {}],
  ["Set `parallelEnvironment`", sge, {}, { threads: 2 }],
  ["its value is one line", htcondor, { submit: { request_memory: "1G\nqueue 99" } }, {}],
  ['key "Executable" cannot be set', htcondor, { submit: { Executable: "/bin/true" } }, {}],
  ['env has the name "A;B"', slurm, {}, { env: { "A;B": "" } }],
  ['cannot use the host "-v"', ssh, { hosts: ["-v"] }, {}],
  ["ssh has no machines", ssh, { hosts: [] }, {}],
  ["names CPU 99999, but this process may use only", affinity, { cpus: [99_999] }, {}],
  ["`cpus` or `mode`, not both", affinity, { cpus: [0], mode: "compact" }, {}],
])("bad settings are refused: %s", async (message, manager, settings, changes) => {
  const refusal = { _tag: "InvalidConfig", message: expect.stringContaining(message) }
  await expect(script(manager as Manager, settings, changes)).rejects.toMatchObject(refusal)
})

test("ssh gives each machine its count", async () => {
  const settings = { hosts: ["3*a", "me@b", { host: "c", count: 2 }] }
  expect(ssh.defaults!(settings)).toMatchObject({ workers: 6 })
  const targets = (await script(ssh, settings, { hosts: 6 })).match(/(?<= -- )\S+/g)
  expect(targets!.sort()).toEqual(["a", "a", "a", "c", "c", "me@b"])
})

test("a replacement takes the place that was freed", () => {
  const slots = new TargetAllocator([
    ["a", 2],
    ["b", 2],
  ])
  const taken = [slots.take(), slots.take(), slots.take(), slots.take()]
  taken[1]!.release()
  expect(slots.take()).toMatchObject({ target: "b", number: 0 })
})

test("affinity fills or alternates sockets, and uses every core before a core's second thread", () => {
  const cpus = [0, 1, 2, 3, 4, 5, 6, 7].map((id) => ({ id, socket: id >> 2, core: (id >> 1) & 1 }))
  expect(cpuOrder(cpus, "compact")).toEqual([0, 2, 1, 3, 4, 6, 5, 7])
  expect(cpuOrder(cpus, "balanced")).toEqual([0, 4, 2, 6, 1, 5, 3, 7])
  expect(cpuOrder(cpus.slice(1, 5), "balanced")).toEqual([1, 4, 2, 3])
})
