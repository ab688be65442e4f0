import { appendFileSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { build } from "esbuild"
import { expect, test } from "vitest"
import { WORKER } from "../../../host/test/hosts/clusters.ts"
import { PlainClient } from "../../../transport-nats/test/PlainClient.ts"
import { allowWarnings } from "../warnings.ts"
import { drive, PATIENT, setUpCopies, workersOf } from "./copies.ts"

allowWarnings(/^(Worker|Replica) \d+ /, /has another controller/)

/** A scheduler that only notes what it was asked, so that the test decides when a job starts. */
const QUEUE = `
import { appendFileSync } from "node:fs"
import * as Effect from "effect/Effect"
import { Setting } from "tutti/plugin"

const note = (line) => appendFileSync("queue.log", JSON.stringify(line) + "\\n")
const launch = ({ argv }) =>
  Effect.sync(() => {
    note(argv)
    return { arrival: "queued", left: () => {}, abandon: () => note("abandoned") }
  })
export default { settings: Setting.object({}), spansMachines: true, open: () => Effect.succeed({ launch }) }
`

test("joining workers, queued jobs and the gateway outlive a coordinator", { timeout: 120_000 }, async () => {
  const { rig, start, url, port, program } = await setUpCopies({ workers: 0 }, { "queue.js": QUEUE })
  const leader = await start({ manager: "elastic" })
  const other = await start({ manager: "elastic", groups: [{ workers: 1, manager: { kind: "./queue.js" } }] })
  const worker = rig.run([...WORKER, "--url", url, "--threads", "1"], { cwd: program.directory })
  expect(await other.ask("deposit")).toBeNull()
  const [joined] = await workersOf(other)

  const items: Array<string> = []
  const client = await PlainClient.connect(port)
  rig.defer(() => client.close())
  await client.subscribe("bank.news", ({ text }) => items.push(text))
  for (const copy of [leader, other]) await copy.ask("serve", url)
  for (const item of [1, 2]) await leader.ask("publish", item)

  leader.process.kill("SIGTERM")
  await leader.exited
  await other.ask("publish", 3)
  await expect.poll(() => items, PATIENT).toEqual(["1", "2", "3"])
  await other.ask("shout", joined!.id)
  await worker.says(/hello from a task[^]*and its log/)

  const queue = () => readFileSync(join(program.directory, "queue.log"), "utf8").trim().split("\n")
  const job = rig.run(JSON.parse(queue()[0]!), { cwd: program.directory })
  await expect.poll(() => workersOf(other), PATIENT).toEqual([joined, expect.anything()])
  expect([queue().length, await other.ask("balances")]).toEqual([1, [1]])

  const last = await start({ manager: "elastic" })
  await other.kill()
  expect([await job.exited, await workersOf(last), await last.ask("balances")]).toEqual([0, [joined], [1]])
})

test("the death of a copy that does not lead is seen long before its silence", { timeout: 60_000 }, async () => {
  const { start, url } = await setUpCopies()
  const patient = { transport: { kind: "nats", url, silence: "10 minutes" } }
  const leader = await start(patient)
  const other = await start(patient)
  await other.kill()
  await leader.says(/Replica \d+ .* has died/)
  await expect.poll(() => workersOf(leader), PATIENT).toHaveLength(1)
})

test("programs that cannot form one cluster are refused, whichever came first", { timeout: 120_000 }, async () => {
  const { start, launch } = await setUpCopies({ workers: 0 })
  const refusal = async (options: object) => {
    const copy = launch(options)
    return [await copy.exited, copy.output]
  }
  const saying = (pattern: RegExp) => [1, expect.stringMatching(pattern)]
  const first = await start()
  expect(await refusal({ workers: 1, store: { kind: "file", dir: "other" } })).toEqual(
    saying(/elected through another store/),
  )
  expect(await refusal({ replicated: false, workers: 1 })).toEqual(saying(/is replicated, and this program is not/))
  first.process.kill("SIGTERM")
  await first.exited
  await start({ replicated: false })
  expect(await refusal({ workers: 1 })).toEqual(saying(/belongs to a program that is not replicated/))
})

test.for([
  ["mjs", "esm"],
  ["cjs", "cjs"],
] as const)("a bundle (.%s) runs as a replica", { timeout: 60_000 }, async ([ending, format]) => {
  const { rig, env, program } = await setUpCopies()
  const outfile = join(rig.directory, `app.${ending}`)
  const entryPoints = [join(program.directory, "program.js")]
  await build({ entryPoints, outfile, format, bundle: true, platform: "node", logLevel: "error" })
  const copy = drive(rig.run([process.execPath, outfile, JSON.stringify({ workers: 1, store: "jetstream" })], { env }))
  expect([await copy.ask("deposit"), await copy.ask("balances")]).toEqual([null, [1]])
  copy.process.kill("SIGTERM")
  expect(await copy.exited).toBe(143)
})

test("`tutti actors` and a doctor's trial leave running copies alone", { timeout: 120_000 }, async () => {
  const { rig, env, program, start } = await setUpCopies()
  const copy = await start()
  await copy.ask("deposit")
  const tutti = async (...args: Array<string>) => {
    const command = rig.run([...WORKER.slice(0, -1), ...args, "--json"], {
      cwd: program.directory,
      env: { ...env, TUTTI_ADVERTISE: "127.0.0.1" },
    })
    expect(await command.exited, command.output).toBe(0)
    return JSON.parse(command.output)
  }
  expect(await tutti("actors", "list")).toHaveLength(12)
  const { checks } = await tutti("doctor", "--trial")
  expect(checks.at(-1)).toMatchObject({ name: "trial", detail: expect.stringMatching(/^Worker 2 /) })
  expect(await copy.ask("balances")).toEqual([1])
})

test("a worker is sent modules that it had heard of from an earlier coordinator", { timeout: 60_000 }, async () => {
  const { start, program } = await setUpCopies()
  const leader = await start({ workers: 1 })
  const other = await start({ workers: 0 })
  await other.ask("shout")
  // As after a deploy in place, the file is no longer the version that the copies run.
  appendFileSync(join(program.directory, "program.js"), "\n// A later version.\n")
  const [late] = await other.ask<Array<number>>("add", {})
  leader.process.kill("SIGTERM")
  await leader.exited
  expect(await other.ask("shout", late)).toBeNull()
})

const SLOW_MODULE = `
import { existsSync } from "node:fs"
console.log("loading slowly")
while (!existsSync("gate")) await new Promise((resolve) => setTimeout(resolve, 20))
`

test("a joining worker outlives the copy whose modules it is loading", { timeout: 60_000 }, async () => {
  const files = { "slow.js": SLOW_MODULE, "last.js": `console.log("all is loaded")` }
  const options = { workers: 0, manager: "elastic", load: ["./slow.js", "./last.js"] }
  const { rig, start, url, program } = await setUpCopies(options, files)
  const [leader, newest] = [await start(), await start()]
  const worker = rig.run([...WORKER, "--url", url, "--threads", "1"], { cwd: program.directory })
  await worker.says(/loading slowly/)
  newest.process.kill("SIGTERM")
  await newest.exited
  writeFileSync(join(program.directory, "gate"), "")
  await worker.says(/all is loaded/)
  await expect.poll(() => workersOf(leader), PATIENT).toHaveLength(1)
})
