/** What a thread cannot do, and whether a process of its own cures that. */
import { expect, test } from "vitest"
import { gone } from "../../host/test/hosts/clusters.ts"
import { writeProgram } from "./programs.ts"
import { expectWarnings } from "./warnings.ts"

const STUCK = `
  import { execSync } from "node:child_process"
  const stuck = Task.make("stuck", () => void execSync("echo subprocess $$; touch begun; exec sleep 60 >/dev/null 2>&1", { stdio: "inherit" }))
  const begun = Effect.repeat(Effect.sleep(10), { until: () => fs.existsSync("begun") })
  Tutti.runMain(Effect.andThen(Task.spawn(stuck, 0), begun), { closeTimeout: "100 millis" })`

test("closing says that it waits for a thread in a synchronous subprocess, and ends when that does", async () => {
  expectWarnings(/was still running/, /has not ended/)
  const child = writeProgram(STUCK).start()
  const [, pid] = await child.says(/subprocess (\d+)/)
  await child.says(/Worker 2 has not ended: .*execSync.*waits for that call.*"processes"/)
  process.kill(Number(pid))
  expect(await child.exited).toBe(0)
})

test("closing ends such a worker on processes, with its subprocess", async () => {
  expectWarnings(/was still running/)
  const { code, output } = await writeProgram(STUCK).run({ transport: "processes" })
  expect([code, output]).toEqual([0, expect.stringContaining('Worker 2 was still running "stuck"')])
  await gone(Number(/subprocess (\d+)/.exec(output)![1]))
})

test("one large allocation past the heap's limit aborts a program on threads, and loses one worker on processes", async () => {
  expectWarnings(/out of memory/)
  const program = writeProgram(`
    const hoard = Task.make("hoard", () => { for (const all = []; ; ) all.push(new Array(2e7).fill(0.5)) })
    Tutti.runMain(Effect.gen(function* () {
      yield* Cluster.add(1, { nodeFlags: ["--max-old-space-size=64"] })
      console.log((yield* Effect.flip(Task.call(hoard, 0)))._tag)
    }), { workers: 0, replace: { max: 0 } })`)
  expect(await program.run()).toEqual({ code: "SIGABRT", output: expect.stringContaining("heap out of memory") })
  expect(await program.run({ transport: "processes" })).toEqual({
    code: 0,
    output: expect.stringMatching(/^WorkerLost$/m),
  })
})

test.each(["threads", "processes"])("a worker on %s cannot change directory", async (transport) => {
  const { output } = await writeProgram(`Tutti.runMain(Task.call(() => process.chdir(".."), 0))`).run({ transport })
  expect(output).toMatch(/TaskCrashed.*process.chdir\(\) is not supported in workers/)
})
