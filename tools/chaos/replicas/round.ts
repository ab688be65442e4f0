/** One round on a replicated cluster: three copies, three NATS servers, a host that joins by itself, and a client. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Child, Rig } from "../../../libs/transport-nats/test/processes.ts"
import { cableFaults, linkFaults, serverFaults } from "../faults.ts"
import { SAMPLES, type Trend, trendsOf } from "../growth.ts"
import { lastWords, listen, within } from "../listen.ts"
import type { Machine } from "../network.ts"
import { HANG_MILLIS, type Plan, type Report, type Sample, SPARED, type Tally } from "../protocol.ts"
import { openGround } from "../site.ts"
import { playWaves, type RoundOptions } from "../waves.ts"
import { COPIES, Copies, type Copy } from "./Copies.ts"
import { copyFaults, restartStore } from "./faults.ts"
import { Identities } from "./Identities.ts"
import { Releases } from "./Releases.ts"

export interface ReplicasOutcome {
  readonly faults: Record<string, number>
  readonly epochs: number
  readonly ids: number
  readonly failedStarts: number
  /** The client's. */
  readonly tally: Tally
  readonly trends: ReadonlyArray<Trend>
  /** Empty if all went well. */
  readonly problems: ReadonlyArray<string>
}

const POLL_MILLIS = 50

const play = async (rig: Rig, options: RoundOptions, complain: (problem: string) => void): Promise<ReplicasOutcome> => {
  const { seed, seconds, silenceMillis, log } = options
  const { servers, url, env, addMachine, addHost } = await openGround(rig)
  const sampleMillis = (1000 * seconds) / SAMPLES
  const plan: Plan = { seed, url, silenceMillis, sampleMillis, workers: COPIES + 1, directory: rig.directory }
  const releases = new Releases(rig)
  await releases.buildNext()

  const identities = new Identities()
  const samples: Array<Sample> = []
  const counts = new Map<string, number>()
  let end: Extract<Report, { kind: "done" }> | undefined
  const hear = (report: Report): void => {
    if (report.kind === "sample") samples.push(report.sample)
    else if (report.kind === "counted") counts.set(report.key, report.count)
    else if (report.kind === "done") end = report
    else if (report.kind === "left" && report.host === SPARED)
      complain(`The spared host was lost: it ${report.reason}.`)
    else if (report.kind === "node" || report.kind === "coordinator") {
      if (report.kind === "coordinator" && !identities.epochs.has(report.epoch))
        log(`  epoch ${report.epoch}: ${names.get(report.pid)}`)
      const problem = identities.hear(report)
      if (problem) complain(problem)
    }
  }
  const names = new Map<number | undefined, string>()
  const run = (program: Parameters<Releases["command"]>[0], name: string, machine: Machine, argument = name): Child => {
    const child = machine.run([...releases.command(program), JSON.stringify(plan), argument], env)
    names.set(child.process.pid, name)
    const say = (line: string) => log(`  ${name}: ${line}`)
    listen<Report>(
      child,
      (report) => (report.kind === "ready" ? say(`Ready, on ${machine.label}.`) : hear(report)),
      say,
    )
    return child
  }

  const machines = Array.from({ length: COPIES + 1 }, (_, at) => addMachine(`machine${at + 1}`))
  const copies = new Copies({ machines, complain, run: (name, machine) => run("copy", name, machine) })
  const witness = run("witness", "witness", addMachine("witness"))
  void witness.exited.then((exit) => complain(`The witness failed (${exit}).`))
  const spared = addHost(SPARED, 1)
  await copies.fill()
  const clientMachine = addMachine("client")
  const client = run("client", "client", clientMachine, rig.file("", "counts.json"))
  const others = () => lastWords([...servers, { machine: spared.machine, child: spared.supervisor }])
  const clientEnded = client.exited.then((exit) => {
    if (exit !== 0 || !end) complain(`The client failed (${exit}). The others last said:\n${others()}`)
  })
  await within(HANG_MILLIS, "The client was not ready", client.says(/"kind":"ready"/))

  const findLeader = async (): Promise<Copy> => {
    for (; ; await sleep(POLL_MILLIS, undefined, { ref: false }))
      for (const copy of copies.ready) if (copy.child.process.pid === identities.latest?.pid) return copy
  }
  const leader = () => within(HANG_MILLIS, "No copy led", findLeader())
  const survivors = [spared, { machine: clientMachine }]
  const nodes = [...survivors, ...machines.map((machine) => ({ machine }))]
  const lanes = [
    copyFaults({ copies, releases, leader }, silenceMillis),
    [...serverFaults(servers, silenceMillis), restartStore(servers, silenceMillis)],
    cableFaults(survivors, [...servers, ...nodes], silenceMillis),
    linkFaults(nodes, silenceMillis),
  ]
  let isClosed = false
  rig.defer(() => (isClosed = true))
  const faults = await playWaves(lanes, options, { isOver: () => isClosed })

  for (const { child } of copies.ready) child.process.stdin!.end()
  await Promise.all([...copies.ready].map(({ child }) => child.says(/"kind":"client done"/)))
  rig.file(JSON.stringify([...counts].filter(([key]) => key !== "client")), "counts.json")
  client.process.stdin!.end()
  await within(2 * HANG_MILLIS, "The client had not ended", clientEnded)
  for (const copy of copies.ready) await copies.drain(copy)

  const { tally, handles } = end!
  const trends = trendsOf(samples)
  const problems = trends.flatMap(({ name, hasGrown }) => (hasGrown ? `This grew: ${name}.` : []))
  if (handles > 0) problems.push(`${handles} handles were left.`)
  const { failedStarts } = copies
  return { faults, epochs: identities.epochs.size, ids: identities.nodes.size, failedStarts, tally, trends, problems }
}

/** Rejects at the first thing that is wrong, and at a hang. All that it starts ends when the rig closes. */
export const playReplicas = (rig: Rig, options: RoundOptions): Promise<ReplicasOutcome> =>
  new Promise((resolve, reject) => play(rig, options, (problem) => reject(new Error(problem))).then(resolve, reject))
