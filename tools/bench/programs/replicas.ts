/** Starts a NATS server and copies of replicaCopy.ts, and does one thing to them. It needs no cluster of its own. */
import { once } from "node:events"
import { readFileSync, rmSync, writeFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Rig } from "../../../libs/transport-nats/test/processes.ts"
import { check, chosen, report, reportAlso, scaled, stopwatch } from "./protocol.ts"
import type { Commands, Lane } from "./replicaCopy.ts"

const [program, mode] = process.argv.slice(2) as [string, "replicated" | "single"]

const COPIES = 3

/** The load runs for this long before an event, and after it. */
const CALM_MILLIS = 1500

const REMINDERS = 12
const POLL_MILLIS = 20

const rig = new Rig()
const calm = () => sleep(scaled(CALM_MILLIS))
const longest = (lanes: ReadonlyArray<Lane>) => Math.max(...lanes.map((lane) => lane.longestSeconds))

type Copy = Awaited<ReturnType<typeof start>>

const start = async (url: string, file = program) => {
  const isReplicated = mode === "replicated"
  const env = {
    TUTTI_NATS_URL: url,
    TUTTI_TRANSPORT: "nats",
    TUTTI_ADVERTISE: "127.0.0.1",
    TUTTI_REPLICATED: String(isReplicated),
    TUTTI_WORKERS: String(isReplicated ? 1 : COPIES),
  }
  // Linux shares the CPU out by session, and a copy that starts must not take that of the others.
  const child = rig.run([process.execPath, file], { env, detached: true, stdio: ["ignore", "pipe", "pipe", "ipc"] })
  const failure = async () => Promise.reject(new Error(`A copy has ended (${await child.exited}):\n${child.output}`))
  const answer = async () => (await Promise.race([once(child.process, "message"), failure()]))[0][0]
  await answer()
  const ask = <Name extends keyof Commands>(name: Name, ...argument: Parameters<Commands[Name]>) => {
    child.process.send([name, ...argument])
    return answer() as ReturnType<Commands[Name]>
  }
  return { child, ask }
}

/** The first to start leads. Its host is the only one at that time. */
const startAll = async (url: string) => {
  const leader = await start(url)
  const [host] = await leader.ask("workers", 1)
  const others = mode === "single" ? [] : await Promise.all(Array.from({ length: COPIES - 1 }, () => start(url)))
  const hosts = (await leader.ask("workers", COPIES)).map(({ pid }) => pid)
  return { leader, leadersHost: host!.pid, others, copies: [leader, ...others], hosts }
}

const load = async (copies: ReadonlyArray<Copy>): Promise<void> => {
  await Promise.all(copies.map(({ ask }) => ask("load")))
  await calm()
}

const unload = async (copies: ReadonlyArray<Copy>): Promise<Array<Lane>> =>
  (await Promise.all(copies.map(({ ask }) => ask("unload")))).flat()

const failover = (event: "kill" | "silent") => async (url: string) => {
  const { leader, leadersHost, others } = await startAll(url)
  await load(others)
  leader.child.process.kill(event === "kill" ? "SIGKILL" : "SIGSTOP")
  if (event === "silent") {
    process.kill(leadersHost, "SIGSTOP")
    rig.defer(() => process.kill(leadersHost, "SIGKILL"))
  }
  await Promise.all(others.map(({ ask }) => ask("reachAll")))
  await calm()
  const lanes = await unload(others)
  const [moved, stayed] = [true, false].map((it) => lanes.filter(({ pid }) => (pid === leadersHost) === it))
  check(moved!.length > 0 && stayed!.length > 0, "the spread of the entities")
  check(
    stayed!.every(({ lost }) => lost === 0),
    "an ask of an entity on another copy failed",
  )
  reportAlso(`${event}-others`, longest(stayed!))
  reportAlso(`${event}-rest`, longest(moved!))
}

/** Each copy is loaded from when it is ready until just before its SIGTERM, as behind a load balancer. */
const deploy = async (url: string) => {
  const next = program.replace(/\.mjs$/, `-${process.pid}.mjs`)
  writeFileSync(next, `${readFileSync(program, "utf8")}\nexport const release = 2\n`)
  rig.defer(() => rmSync(next))
  const { copies } = await startAll(url)
  const lanes: Array<Lane> = []
  await load(copies)
  for (const [at, old] of copies.entries()) {
    copies[at] = await start(url, next)
    await load([copies[at]])
    lanes.push(...(await unload([old])))
    old.child.process.kill("SIGTERM")
    check((await old.child.exited) === 0, "the exit of a drained copy")
  }
  await calm()
  lanes.push(...(await unload(copies)))
  check(
    lanes.every(({ lost }) => lost === 0),
    "an ask failed",
  )
  report(longest(lanes))
}

const dieAndReturn = async (url: string) => {
  const { leader, copies, hosts } = await startAll(url)
  await load(copies)
  const lanes = await unload(copies)
  await leader.ask("remind", REMINDERS)
  for (const pid of [...copies.map(({ child }) => child.process.pid!), ...hosts]) process.kill(pid, "SIGKILL")
  const elapsed = stopwatch()
  const { ask } = await start(url)
  while ((await ask("reminded")) < REMINDERS) await sleep(POLL_MILLIS)
  const seconds = elapsed()
  for (const { key, acknowledged } of lanes) check((await ask("count", key)) === acknowledged, "a stored count")
  check((await ask("reminded")) === REMINDERS, "the number of reminders")
  report(seconds)
}

const steady = async (url: string) => report(await (await startAll(url)).copies.at(-1)!.ask("steady"))

const measure = chosen({
  "kill-others": failover("kill"),
  "kill-rest": failover("kill"),
  "silent-others": failover("silent"),
  "silent-rest": failover("silent"),
  deploy,
  return: dieAndReturn,
  asks: steady,
})

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void rig.close().then(() => process.exit(1)))
try {
  await measure((await rig.server(`jetstream { store_dir: ${JSON.stringify(rig.directory)} }`)).url)
} finally {
  await rig.close()
}
