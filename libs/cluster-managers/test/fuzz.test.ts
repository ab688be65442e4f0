/** What schedulers print is read by their descriptions, which these tests catch on the way to the shared life cycle. */
import { Effect } from "effect"
import { afterEach, expect, test, vi } from "vitest"
import { fuzz, textLike } from "../../core/test/fuzzing.js"
import htcondor from "../src/htcondor.ts"
import lsf from "../src/lsf.ts"
import pbs from "../src/pbs.ts"
import sge from "../src/sge.ts"
import slurm from "../src/slurm.ts"
import { plan } from "./orders.ts"

const { asScript } = vi.hoisted(() => ({ asScript: (description) => ({ script: () => description }) }))
vi.mock("../src/jobs/batch.ts", () => ({ batch: asScript }))
vi.mock("../src/jobs/attached.ts", () => ({ attached: asScript }))

afterEach(() => vi.unstubAllEnvs())

const describedBy = (manager, settings) => Effect.runPromise(manager.script(settings, plan({})))

const GRID_ENGINE = `<job_list state="running"><JB_job_number>7</JB_job_number><JB_name>a</JB_name><state>r</state>
<JAT_start_time>2030-01-01T00:00:00</JAT_start_time><hard_request name="h_rt">600</hard_request><tasks>1</tasks></job_list>
<job_list state="pending"><JB_job_number>8</JB_job_number><state>qw</state></job_list>`

const PBS = `Job Id: 7[0].head\n    job_state = R\n    Resource_List.walltime = 01:00:00\n    resources_used.walltime = 00:10:00
Job Id: 8.head\n    job_state = Q\n    comment = Not\n\t Running\n`

test.for([
  ["Slurm", slurm, "7;cluster\n", "7_0|RUNNING|1-02:03:04|1|a|None\n7_1|PENDING|5:00|2|a|PartitionNodeLimit\n"],
  ["Grid Engine", sge, "7.1-2:1\n", GRID_ENGINE],
  ["LSF", lsf, "Job <7> is submitted to queue <a>.\n", "7|1|RUN|-|1:30 L|-\n7|2|PEND|-|-|New job\n"],
  ["PBS", pbs, "7[].head\n", PBS],
  ["HTCondor", htcondor, "7.0 - 7.1\n", "7\t0\t2\t1\t128\t0\t600\tundefined\n7\t1\t1\t1\t128\t0\t600\tbusy\n"],
])("whatever %s prints gives an id or none, and jobs with a standing", async ([, manager, submitted, queue]) => {
  vi.stubEnv("SLURM_JOB_ID", undefined)
  const scheduler = await describedBy(manager, { flavor: "pro" })
  expect(scheduler.submissionId(submitted)).toMatch(/^7/)
  expect(scheduler.listings(queue).slice(0, 2)).toMatchObject([{ standing: "running" }, { standing: "queued" }])
  await fuzz(300, textLike([submitted, queue, "scheduling info: full\n", "1-infinite|2/0/1/3\n"]), (stdout) => {
    // An id becomes an argument of the commands that list and cancel, so it must never pass for a flag.
    expect(scheduler.submissionId(stdout) ?? "0").toMatch(/^\d\S*$/)
    for (const { standing, leftMillis, inquiry } of scheduler.listings(stdout)) {
      expect(standing).toMatch(/^(queued|stuck|running|ended)$/)
      expect(leftMillis).not.toBeNaN()
      expect(inquiry?.read({ ok: true, stdout, words: stdout }) ?? {}).toBeTypeOf("object")
    }
  })
})

test("whatever srun prints names only hosts that could be", async () => {
  vi.stubEnv("SLURM_JOB_ID", "7")
  const srun = await describedBy(slurm, {})
  const ending = "srun: error: n1: tasks 0-2,5: Killed"
  expect(srun.ended(ending).ranks).toEqual([0, 1, 2, 5])
  expect(srun.ended("srun: error: n1: tasks 0-4000000000: Killed").ranks).toEqual([])
  await fuzz(500, textLike([ending, " 12: some output"]), (line) => {
    expect(srun.label(line)?.rank).not.toBeNaN()
    expect(srun.ended(line)?.ranks.every(Number.isSafeInteger)).not.toBe(false)
  })
})

test.for([
  ["PENDING", "QOSMaxCpuPerUserLimit", "queued", "queued"],
  ["PENDING", "ReqNodeNotAvail, UnavailableNodes:sheldon", "queued", "queued"],
  ["PENDING", "QOSMaxCpuPerNode", "stuck", "queued"],
  ["PENDING", "PartitionTimeLimit", "stuck", "queued"],
  ["PENDING", "Job's QOS not permitted to use this partition (a allows high not normal)", "stuck", "queued"],
  ["PENDING", "Job's account not permitted to use this partition (a denies x including x)", "stuck", "queued"],
  ["PENDING", "JobHoldMaxRequeue", "stuck", "stuck"],
  ["PENDING", "launch failed requeued held", "stuck", "stuck"],
  ["PENDING", "ReservationDeleted", "stuck", "stuck"],
  ["REQUEUE_HOLD", "None", "stuck", "stuck"],
  ["EXPEDITING", "None", "queued", "queued"],
  ["SUSPENDED", "None", "running", "running"],
  ["OUT_OF_MEMORY", "OutOfMemory", "ended", "ended"],
  ["CANCELLED", "None", "ended", "ended"],
])("a Slurm job listed as %s (%s) is %s in one partition, and %s in two", async ([state, reason, ...standings]) => {
  vi.stubEnv("SLURM_JOB_ID", undefined)
  const lines = ["a", "a,b"].map((partitions) => `7|${state}|5:00|1|${partitions}|${reason}`)
  expect((await describedBy(slurm, {})).listings(lines.join("\n")).map((it) => it.standing)).toEqual(standings)
})

test.for([
  ["InvalidAccount", "AccountingStorageEnforce = none", "queued"],
  ["InvalidAccount", "AccountingStorageEnforce = associations,limits", "stuck"],
  ["PartitionNodeLimit", "1-infinite|1/1/1/3", "queued"],
  ["PartitionNodeLimit", "1-infinite|1/2/0/3", "stuck"],
  ["PartitionNodeLimit", "1-infinite|0/1/1/2", "stuck"],
  ["PartitionNodeLimit", "1-2|1/1/1/3", "stuck"],
  ["PartitionNodeLimit", "4-infinite|4/4/1/9", "stuck"],
  ["PartitionNodeLimit", "", "queued"],
])("a Slurm job of 3 nodes that shows %s, where Slurm also says '%s', is %s", async ([reason, stdout, standing]) => {
  vi.stubEnv("SLURM_JOB_ID", undefined)
  const [listing] = (await describedBy(slurm, {})).listings(`7|PENDING|5:00|3|a|${reason}`)
  expect(listing.standing).toBe("queued")
  expect({ ...listing, ...listing.inquiry.read({ ok: true, stdout, words: stdout }) }).toMatchObject({ standing })
})

test.for([
  ["Hold_Types = s\n    depend = afterok:6.head", "queued"],
  ["Hold_Types = us\n    depend = afterok:6.head", "stuck"],
  ["Hold_Types = s", "stuck"],
])("a PBS job or array that is held with %j is %s", async ([fields, standing]) => {
  const held = (id) => `Job Id: ${id}.head\n    job_state = H\n    ${fields}\n`
  const stdout = `${held("7")}${held("8[]")}Job Id: 8[0].head\n    job_state = Q\n`
  const listings = (await describedBy(pbs, { flavor: "pro" })).listings(stdout)
  expect(listings.map((it) => it.standing)).toEqual([standing, standing, standing])
})

test("Slurm's jobs are listed and cancelled on the cluster that they are sent to", async () => {
  vi.stubEnv("SLURM_JOB_ID", undefined).stubEnv("SBATCH_CLUSTERS", "far")
  const scheduler = await describedBy(slurm, {})
  for (const argv of [scheduler.poll(["7"]), scheduler.cancel.argv]) expect(argv).toContain("--clusters=far")
  vi.stubEnv("SBATCH_CLUSTERS", "far,near")
  await expect(describedBy(slurm, {})).rejects.toThrow("SBATCH_CLUSTERS names several")
})

test.for([
  ["1:30 L", 5_400_000],
  ["01:30:15 L", 5_415_000],
  ["00:00:45", 45_000],
  ["1:30 E", undefined],
  ["01:30:15 E", undefined],
])("an LSF job whose time left is %s has a wall time of %s ms", async ([left, leftMillis]) => {
  expect((await describedBy(lsf, {})).listings(`7|1|RUN|-|${left}|-`)[0].leftMillis).toBe(leftMillis)
})
