import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect, Stream } from "effect"
import { Cluster, InvalidConfig, LaunchFailed, NoWorkers, Parallel, Task, TaskCrashed } from "tutti"
import { expect, onTestFinished, test, vi } from "vitest"
import { usableCpus } from "../../runtime/dist/config/cpus.js"
import { eventually, failure, openCluster } from "../../runtime/test/harness.ts"
import { python } from "./declared.ts"
import { COMMAND, PERL, PYTHON, scratchFolder } from "./rig.ts"

/** A test on a cluster of its own that starts with no workers. */
const alone = (name, options, body) =>
  test(name, async ({ signal }) => {
    const cluster = await openCluster({ workers: 0, ...options })
    await cluster.run(Effect.gen(body), signal).finally(cluster.close)
  })

const problemOf = (command) => Effect.map(failure(LaunchFailed, Cluster.add(1, { command })), ({ message }) => message)

alone("a worker that cannot start says why, and what to do", { transport: "processes" }, function* () {
  const folder = yield* scratchFolder
  const broken = join(folder, "broken.py")
  writeFileSync(broken, "def square(n:\n")
  expect(yield* problemOf(["no-such-python"])).toMatch(/no program "no-such-python".*Install it/)
  expect(yield* problemOf([PYTHON, "-m", "tutti", broken])).toMatch(/broken\.py", line 1.*SyntaxError.*Mend/s)
})

alone("so does one that lacks something, or breaks the protocol", { transport: "threads" }, function* () {
  const withoutMsgpack =
    "import sys, runpy; sys.modules['msgpack'] = None; runpy.run_module('tutti', run_name='__main__')"
  expect(yield* problemOf([PYTHON, "-c", withoutMsgpack])).toContain("-m pip install msgpack")
  expect(yield* problemOf([PYTHON, "-m", "tutti", "missing.py"])).toMatch(/There is no file .*missing\.py/)
  expect(yield* problemOf([PYTHON, "-m", "tutti"])).toContain("nothing to offer")
  expect(yield* problemOf(["sh", "-c", "echo Welcome, user >&3; exec sleep 60"])).toMatch(
    /broke the protocol.*"Welcome,"/,
  )
  const fromTheFuture = readFileSync(PERL[1], "utf8").replace("versions => [1]", "versions => [7]")
  expect(yield* problemOf(["perl", "-e", fromTheFuture])).toContain("version 1, and its SDK speaks 7")
  yield* failure(InvalidConfig, Cluster.add(1, { command: [] }))
})

test("output is forwarded, threads are shared out, and exit handlers run at the close", async () => {
  const written = []
  for (const stream of [process.stdout, process.stderr])
    vi.spyOn(stream, "write").mockImplementation((text) => written.push(String(text)) > 0)
  onTestFinished(() => void vi.restoreAllMocks())
  const program = Effect.gen(function* () {
    const marker = join(yield* scratchFolder, "left")
    const cluster = yield* Effect.promise(() => openCluster({ transport: "processes", workers: 0 }))
    const inside = Effect.gen(function* () {
      const [on] = yield* Cluster.add(2, { command: COMMAND, threads: 2, env: { MKL_NUM_THREADS: "7" } })
      expect(yield* Task.call(Task.declare("shout"), null, { on })).toBe(1)
      const lines = ["print", "stderr", "C"].map((source) => `From worker ${on}: from ${source}\n`)
      yield* eventually(Effect.sleep(5), () => lines.every((line) => written.join("").includes(line)))
      const share = process.env.OMP_NUM_THREADS ?? String(Math.max(1, Math.floor(usableCpus() / 2)))
      expect(yield* python("[os.environ['OMP_NUM_THREADS'], os.environ['MKL_NUM_THREADS']]")).toEqual([share, "7"])
      expect(
        (yield* failure(
          NoWorkers,
          Task.call((n) => n, 1),
        )).message,
      ).toContain("is JavaScript")
      yield* Task.call(Task.declare("touch-at-exit"), marker)
    })
    yield* Effect.promise(() => cluster.run(inside).finally(cluster.close))
    expect(existsSync(marker)).toBe(true)
  })
  await Effect.runPromise(Effect.scoped(program))
})

alone(
  "a worker with only the required parts serves maps, reductions and streams",
  { groups: [{ workers: 1, command: PERL }] },
  function* () {
    const perlHalf = Task.declare("conform.half")
    expect((yield* Cluster.workers).map(({ language }) => language)).toEqual(["perl"])
    expect(yield* Parallel.map([2, 4, 6], perlHalf)).toEqual([1, 2, 3])
    expect(yield* Parallel.reduce([2, 4, 6], perlHalf, { initial: 0, combine: (a, b) => a + b })).toBe(6)
    expect(yield* Stream.runCollect(Task.stream(Task.declare("perl.words"), "déjà vu"))).toEqual(["déjà", "vu"])
    expect(yield* Effect.flip(Task.call(perlHalf, 3))).toEqual({ _tag: "Refused", number: 3 })
    expect((yield* failure(TaskCrashed, Task.call(perlHalf, -1))).cause.message).toBe("negative")
  },
)
