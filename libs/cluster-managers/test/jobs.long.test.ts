/** The shared life cycle and the descriptions of LSF, PBS and Scyld, against stand-in commands. */
import { existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { lsf, pbs, scyld } from "tutti/cluster-managers"
import type { Manager } from "tutti/plugin"
import { describe, expect, onTestFinished, test, vi } from "vitest"
import { run } from "../dist/jobs/command.js"
import { type Listing, Queue } from "../dist/jobs/Queue.js"
import { eventually, hostThat, open, SECRET, SERVER } from "./orders.ts"
import { AWKWARD, useStandIns } from "./standIns.ts"

const standIns = useStandIns()

/** A manager in a directory of its own. When the test ends it is closed, and must have left no job. */
const start = async (manager: Manager<never>, settings: object) => {
  const cwd = mkdtempSync(join(standIns.dir, `${AWKWARD} `))
  writeFileSync(join(standIns.dir, "calls"), "")
  const quick = manager === scyld ? {} : { pollInterval: 50 }
  const opened = await open(manager, { ...quick, ...settings } as never, cwd)
  onTestFinished(async () => {
    await opened.close()
    await eventually(standIns.unfinished).toEqual([])
  })
  return { ...opened, cwd }
}

const lines = (path: string) => (existsSync(path) ? readFileSync(path, "utf8").trim().split("\n").sort() : [])

describe.each([
  {
    name: "LSF",
    manager: lsf,
    refusal: "nope: No such queue. Job not submitted.",
    held: "PSUSP",
    busy: "PEND: Not enough job slot",
  },
  { name: "PBS", manager: pbs, refusal: "qsub: Unknown queue", held: "H", busy: "Q: Not Running: Insufficient amount" },
  {
    name: "Torque",
    manager: pbs,
    refusal: "qsub: Unknown queue",
    held: "H",
    busy: "Q: Not Running: Insufficient amount",
  },
] as const)("$name", ({ name, manager, refusal, held, busy }) => {
  const begin = (settings: object = {}) => {
    vi.stubEnv("STAND_IN_PBS", name.toLowerCase())
    return start(manager as Manager<never>, settings)
  }

  test("each host of each array gets its index, the prologue, the directory and awkward values", async () => {
    const { launch, cwd } = await begin({ maxArraySize: 2, prologue: ["# a comment", 'export SEEN="$VALUE"'] })
    await launch({ hosts: 3, env: { VALUE: AWKWARD }, argv: hostThat('echo "$2 $SEEN" >>seen; exec sleep 60') })
    await eventually(() => lines(join(cwd, "seen"))).toEqual([0, 1, 2].map((index) => `${index} ${AWKWARD}`))
  })

  test("a refusal comes in the scheduler's own words", async () => {
    const { launch } = await begin({ queue: "nope" })
    await expect(launch()).rejects.toMatchObject({ _tag: "LaunchFailed", message: expect.stringContaining(refusal) })
  })

  test("a held job fails with its id and state", async () => {
    const { launch, heard } = await begin({ queue: "held" })
    await launch()
    await eventually(() => heard.failed).toEqual([expect.stringMatching(`^${name} job \\d+ will not run \\(${held}`)])
  })

  test("waiting jobs are shown once, with their ids, state and reason", async () => {
    const { launch, heard } = await begin({ queue: "busy" })
    await launch({ hosts: 2 })
    await eventually(() => standIns.calls().length).toBeGreaterThan(5)
    expect(heard.said).toEqual([expect.stringMatching(`^Waiting for ${name} job \\d+\\[\\d], \\d+\\[\\d] \\(${busy}`)])
  })

  test("a job that ends early gives its id, the address and its last output", async () => {
    const { launch, heard } = await begin({ prologue: "module load nope" })
    await launch()
    await eventually(() => heard.failed).toHaveLength(1)
    expect(heard.failed[0]).toMatch(new RegExp(`^${name} job \\d+ ended before it connected to ${SERVER}`))
    expect(heard.failed[0]).toContain("The prologue failed: module load nope")
  })

  test("the scheduler's wall time reaches a host that has joined", async () => {
    const { launch, heard } = await begin(name === "LSF" ? { flags: ["-W", "90"] } : { resources: { walltime: 5400 } })
    ;(await launch()).joined!(0)
    await eventually(() => heard.expires).toHaveLength(1)
    expect(heard.expires[0]! / 60_000).toSatisfy((minutes) => minutes > 88 && minutes < 90)
  })

  test("a host that leaves has its job cancelled, and the others stay", async () => {
    const { launch } = await begin()
    const placement = await launch({ hosts: 3 })
    placement.joined!(1)
    placement.left(1, "lost")
    await eventually(() => standIns.unfinished().length).toBe(2)
    expect(standIns.unfinished().join()).not.toContain(name === "LSF" ? "/2.state" : "/1.state")
  })
})

test("PBS's word that an array can never run is believed", async () => {
  vi.stubEnv("STAND_IN_PBS", "pro")
  const { launch, heard } = await start(pbs, { queue: "small" })
  await launch({ hosts: 2 })
  await eventually(() => heard.failed).toEqual([expect.stringMatching(/will not run \(Q: Can Never Run.*A: 4 T: 4\)/)])
})

test("PBS is told the server of a job that it is to cancel, and not to run a single job again", async () => {
  vi.stubEnv("STAND_IN_PBS", "pro")
  const { launch } = await start(pbs, { queue: "busy" })
  await launch()
  expect(standIns.calls("qsub")).toEqual([expect.stringContaining(" -r n ")])
  ;(await launch({ hosts: 2 })).left(1, "lost")
  await eventually(() => standIns.calls("qdel")).toEqual([expect.stringMatching(/^qdel \d+\[1]\.server$/)])
})

test("variables that would change how Slurm's commands count or wait are kept from them, and no others", async () => {
  const variables = { SBATCH_WAIT: "1", SBATCH_ARRAY_INX: "1-9", SQUEUE_STATES: "R", SBATCH_ACCOUNT: "lab" }
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  const { stdout } = await run(["env"])
  for (const name of Object.keys(variables)) vi.stubEnv(name, undefined)
  expect(stdout.match(/^(SBATCH|SQUEUE)_.*/gm)).toEqual(["SBATCH_ACCOUNT=lab"])
})

test("with PBS_QSTAT_NO_COMPLETE set, a Torque job that ends early still gives its exit status", async () => {
  vi.stubEnv("STAND_IN_PBS", "torque").stubEnv("PBS_QSTAT_NO_COMPLETE", "1")
  onTestFinished(() => void vi.stubEnv("PBS_QSTAT_NO_COMPLETE", undefined))
  const { launch, heard } = await start(pbs, {})
  await launch({ argv: hostThat("exit 3") })
  await eventually(() => heard.failed).toEqual([expect.stringContaining("exit status 3")])
})

test("waiting jobs share an inquiry and each reads the reply for itself, but later jobs get a fresh one", async () => {
  const counter = join(standIns.dir, "inquiries")
  const argv = ["sh", "-c", 'echo >>"$0"; grep -c "" "$0"', counter]
  const listing = (id: string): Listing => ({
    id,
    state: "Q",
    standing: "queued",
    inquiry: { argv, read: ({ stdout }) => ({ reason: id + stdout.trim() }) },
  })
  const queue = new Queue({
    name: "Test",
    poll: (ids) => ["echo", ...ids],
    listings: (ids) => ids.match(/\w/g)!.map(listing),
  })
  const reasons: Array<string> = []
  for (const ids of ["ab", "ab", "bc", "d", "d"])
    reasons.push((await queue.list([ids], () => true)).map((it) => it.reason).join())
  expect(reasons).toEqual([",", "a1,b1", "b1,c1", "", "d2"])
})

test.for(["BSUB_QUIET", "BSUB_STDERR", "BSUB_CHK_RESREQ"])(
  "with %s set, an LSF job is still followed and cancelled",
  async (name) => {
    vi.stubEnv(name, "y")
    onTestFinished(() => void vi.stubEnv(name, undefined))
    const { launch, close } = await start(lsf, { queue: "busy" })
    await launch()
    await close()
    expect(standIns.calls("bkill")).toHaveLength(1)
  },
)

test.for([
  ["pbs", "ncpus=2"],
  ["torque", "nodes=1:ppn=2"],
])("on %s, memory can be asked for beside the CPUs", async ([flavor, cpus]) => {
  vi.stubEnv("STAND_IN_PBS", flavor)
  const { launch } = await start(pbs, { queue: "busy", resources: { mem: "4gb" } })
  await launch({ threads: 2 })
  expect(standIns.calls("qsub")).toEqual([expect.stringContaining(` -l ${cpus} -l mem=4gb`)])
})

test("a job that queues too long fails with its id", async () => {
  const { launch, heard } = await start(lsf, { queue: "busy", queueTimeout: 100 })
  await launch()
  await eventually(() => heard.failed).toEqual([
    expect.stringMatching(/^LSF job \d+ did not start in 100ms.*`queueTimeout`/),
  ])
})

test("a job that runs and never connects gives its id, the address and its last output", async () => {
  const { launch, heard } = await start(lsf, { queue: "busy", startTimeout: 100, logDir: join(standIns.dir, "mute") })
  await launch({ tag: "mute" })
  // The job starts by hand, so that its output is there however slow the machine is.
  writeFileSync(join(standIns.dir, "mute/tutti-mute.1.log"), "no route\n")
  const state = join(standIns.dir, standIns.unfinished()[0]!)
  writeFileSync(state, "running\n")
  await eventually(() => heard.failed).toHaveLength(1)
  writeFileSync(state, "0\n")
  expect(heard.failed[0]).toMatch(
    new RegExp(`^LSF job \\d+ ran for 100ms and never connected to ${SERVER}.*no route$`, "s"),
  )
})

test("one host that fails to start leaves the others waiting", async () => {
  const { launch, heard } = await start(lsf, {})
  await launch({ hosts: 2, argv: hostThat('[ "$2" = 1 ] && echo broken && exit 3; exec sleep 60') })
  await eventually(() => heard.exited).toEqual([
    expect.stringMatching(/^1 \(LSF job \d+\[2]\) ended .*exit code 3.*: broken$/),
  ])
  expect(heard.failed).toEqual([])
})

test("a thousand workers take one submission, one command for each poll, and one cancel", async () => {
  const { launch, heard, close } = await start(lsf, { queue: "busy", pollInterval: "30 seconds" })
  await launch({ hosts: 1000 })
  await eventually(() => heard.said).toEqual([expect.stringContaining("and 997 more (PEND")])
  await close()
  const commands = standIns.calls().map((call) => call.replace(/ .* (\d+)$| -J.*| \d+$/, ""))
  expect(commands.join()).toMatch(/^bsub(,bjobs){1,3},bkill$/)
  expect(standIns.calls("bkill")).toEqual([expect.stringMatching(/^bkill \d+$/)])
})

test("a launch whose second array is refused leaves no first one", async () => {
  const { launch } = await start(lsf, { queue: "busy", maxArraySize: 2 })
  writeFileSync(join(standIns.dir, "quota"), "")
  await expect(launch({ hosts: 4 })).rejects.toThrow("Pending job threshold reached")
  expect(standIns.unfinished()).toEqual([])
})

test("a close during a submission cancels the job that it makes", async () => {
  const { launch, close } = await start(lsf, { queue: "busy" })
  await Promise.all([launch({ hosts: 2 }), close()])
  expect(standIns.calls().map((call) => call.split(" ")[0])).toEqual(["bsub", "bkill"])
})

test("a cancel that is refused is tried again, and then handed to the user", async () => {
  const { launch, close, heard } = await start(lsf, {})
  await launch({ argv: hostThat("true") })
  vi.stubEnv("STAND_IN_DOWN", "1")
  await close()
  vi.stubEnv("STAND_IN_DOWN", undefined)
  expect(standIns.calls("bkill")).toHaveLength(2)
  expect(heard.said.at(-1)).toMatch(/LSF is down.*\nCancel them yourself: bkill \d+$/)
})

test("the secret is in one private file until the close, and in no command, script or variable", async () => {
  vi.stubEnv("TUTTI_TOKEN", SECRET)
  const { launch, close, cwd } = await start(lsf, { flags: ["-P", AWKWARD] })
  await launch({ argv: hostThat('env >env; cat "$6" >secret; exec sleep 60') })
  vi.stubEnv("TUTTI_TOKEN", undefined)
  await eventually(() => lines(join(cwd, "secret"))).toEqual([SECRET])
  const logs = join(cwd, ".tutti/logs")
  expect(statSync(join(logs, readdirSync(logs).find((file) => file.endsWith(".secret"))!)).mode & 0o777).toBe(0o600)
  const script = standIns.read(standIns.unfinished()[0]!, "../script")
  expect([script, standIns.calls(), lines(join(cwd, "env"))].join()).not.toContain(SECRET)
  expect(standIns.read("project")).toBe(AWKWARD)
  await close()
  expect(readdirSync(logs)).toEqual([])
})

test.each([
  ["bsub", lsf, {}],
  ["bsub", lsf, { attached: true }],
  ["beomap", scyld, {}],
] as const)("a missing %s is named", async (command, manager, settings) => {
  const { launch } = await start(manager as Manager<never>, settings)
  const { PATH } = process.env
  vi.stubEnv("PATH", "/nonexistent")
  const launching = launch({ hosts: 2 }).finally(() => vi.stubEnv("PATH", PATH))
  await expect(launching).rejects.toThrow(`${command} was not found on this machine's PATH`)
})

test("a log directory that cannot be made is named", async () => {
  const { launch } = await start(lsf, { logDir: "/dev/null/logs" })
  await expect(launch()).rejects.toThrow("The log directory /dev/null/logs cannot be written")
})

describe("an attached launcher", () => {
  test("hands over the secret on stdin, which no prologue can eat, and keeps a log if asked", async () => {
    const logDir = join(standIns.dir, "attached logs")
    const { launch, cwd } = await start(scyld, { prologue: "cat", logDir })
    await launch({ hosts: 3, argv: hostThat('read secret; echo hello; echo "$2 $4 $NODE $secret" >>seen; cat') })
    const seen = [0, 1, 0].map((node, index) => `${index} Scyld node ${node} ${node} ${SECRET}`)
    await eventually(() => lines(join(cwd, "seen"))).toEqual(seen)
    await eventually(() => readdirSync(logDir).flatMap((log) => lines(join(logDir, log)))).toEqual([
      "hello",
      "hello",
      "hello",
    ])
    expect(standIns.calls().join()).not.toContain(SECRET)
  })

  test("reports the end of a host that had joined, with its last output", async () => {
    const { launch, heard } = await start(scyld, {})
    ;(await launch({ argv: hostThat("echo out of memory >&2; kill -KILL $$") })).joined!(0)
    await eventually(() => heard.exited).toEqual(["0 was killed by SIGKILL: out of memory"])
  })

  test("explains a Node that is missing at the far end", async () => {
    const { launch, heard } = await start(scyld, { node: "/no/node" })
    await launch()
    await eventually(() => heard.failed).toEqual([expect.stringMatching(/^Scyld node 0 ended .*code 127.*Set `node`/)])
  })

  test("gives the scheduler's refusal", async () => {
    const { launch, heard } = await start(lsf, { attached: true, queue: "nope" })
    await launch()
    await eventually(() => heard.failed).toEqual([expect.stringContaining("nope: No such queue. Job not submitted.")])
  })

  test("shows a job that waits, and takes it out of the queue at the close", async () => {
    const { launch, heard } = await start(lsf, { attached: true, queue: "busy" })
    await launch()
    await eventually(() => heard.said.at(-1)).toMatch(/^Waiting for LSF job \d+ \(waiting/)
  })

  test("says when Scyld has no node", async () => {
    const { launch } = await start(scyld, { flags: ["--exclude", "0:1"] })
    await expect(launch({ hosts: 2 })).rejects.toThrow("Scyld gave 0 of 2 places")
  })
})
