/** One round: sets the site up, does harm for as long as was asked, and judges what the program reports. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Child, Rig } from "../../libs/transport-nats/test/processes.ts"
import { Dice } from "./Dice.ts"
import { type Fault, lanesOf } from "./faults.ts"
import { type Trend, trendsOf } from "./growth.ts"
import { listen, within } from "./listen.ts"
import { type Report, type Sample, SPARED, type Tally } from "./protocol.ts"
import { openSite, type Site } from "./site.ts"

export interface RoundOptions {
  readonly seed: number
  /** Waves of faults, with one of each kind in each, go on until this has passed. */
  readonly seconds: number
  readonly silenceMillis: number
  log(line: string): void
}

export interface Outcome {
  readonly faults: Record<string, number>
  readonly workersLost: number
  /** The most direct links that the controller had as a fault began. */
  readonly links: number
  readonly tally: Tally
  readonly trends: ReadonlyArray<Trend>
  /** Empty if all went well. */
  readonly problems: ReadonlyArray<string>
}

/** For setting up, the last faults and the program's own limit on a piece of work. */
const OVERTIME_MILLIS = 240_000

/** Enough to find the floor of each quarter, even where faults hold many of them up. */
const SAMPLES = 100

const LAST_LINES = 15

const lastWords = ({ servers, spared, victims }: Site): string =>
  [...servers, ...[spared, ...victims].map(({ machine, supervisor }) => ({ machine, child: supervisor }))]
    .map(({ machine, child }) => `--- ${machine.label}\n${child.output.split("\n").slice(-LAST_LINES).join("\n")}`)
    .join("")

const play = async (rig: Rig, { seed, seconds, silenceMillis, log }: RoundOptions): Promise<Outcome> => {
  const site = await openSite(rig, { seed, silenceMillis, sampleMillis: (1000 * seconds) / SAMPLES })
  const { program } = site
  const samples: Array<Sample> = []
  const problems: Array<string> = []
  const faults: Record<string, number> = {}
  let workersLost = 0
  let links = 0
  let end: Extract<Report, { kind: "done" }> | undefined
  let clientTally: Tally = {}
  const hear = (report: Report): void => {
    if (report.kind === "sample") samples.push(report.sample)
    else if (report.kind === "done") end = report
    else if (report.kind === "client done") clientTally = report.tally
    else if (report.kind === "left") {
      workersLost++
      log(`  a worker of ${report.host} left: it ${report.reason}`)
      if (report.host === SPARED) problems.push(`The spared host was lost: it ${report.reason}.`)
    }
  }
  listen(program, hear, log)
  await program.says(/"kind":"ready"/)
  const client = site.connect()
  listen(client, hear, log)
  await client.says(/"kind":"ready"/)

  const deadline = performance.now() + 1000 * seconds
  const isRunning = ({ process }: Child) => process.exitCode === null && process.signalCode === null
  const runLane = async (lane: ReadonlyArray<Fault>, dice: Dice): Promise<void> => {
    for (const { name, strike } of dice.shuffle(lane)) {
      await sleep(dice.between(silenceMillis / 10, silenceMillis / 4))
      faults[name] = (faults[name] ?? 0) + 1
      links = Math.max(links, site.controller.countLinks())
      await strike(dice, (target) => log(`${name}: ${target}`))
    }
  }
  const lanes = lanesOf(site, silenceMillis)
  for (let wave = 1; ; wave++) {
    await Promise.all(lanes.map((lane, at) => runLane(lane, new Dice(seed, `wave ${wave}, lane ${at}`))))
    if (![program, client].every(isRunning) || performance.now() > deadline) break
    // A calm, in which enough work gets done for a leak to show.
    await sleep(silenceMillis)
  }
  client.process.stdin!.end()
  const clientExit = await client.exited
  if (clientExit !== 0) problems.push(`The client failed (${clientExit}).`)
  program.process.stdin!.end()
  const exit = await program.exited
  if (exit !== 0 || !end) throw new Error(`The program failed (${exit}). The others last said:\n${lastWords(site)}`)

  const trends = trendsOf(samples)
  for (const { name, hasGrown } of trends) if (hasGrown) problems.push(`This grew: ${name}.`)
  if (links === 0) problems.push("The controller opened no direct link, so none was put to the test.")
  if (end.handles > 0) problems.push(`${end.handles} handles were left.`)
  return { faults, workersLost, links, tally: { ...end.tally, ...clientTally }, trends, problems }
}

/** Rejects on a wrong result, and when time runs out. All that it starts ends when the rig closes. */
export const playRound = (rig: Rig, options: RoundOptions): Promise<Outcome> =>
  within(1000 * options.seconds + OVERTIME_MILLIS, "The round had not ended", play(rig, options))
