/** One round: sets the site up, does harm for as long as was asked, and judges what the program reports. */
import type { Rig } from "../../libs/transport-nats/test/processes.ts"
import { lanesOf } from "./faults.ts"
import { SAMPLES, type Trend, trendsOf } from "./growth.ts"
import { isRunning, lastWords, listen, within } from "./listen.ts"
import { type Report, type Sample, SPARED, type Tally } from "./protocol.ts"
import { openSite, type Site } from "./site.ts"
import { playWaves, type RoundOptions } from "./waves.ts"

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

const othersOf = ({ servers, spared, victims }: Site) => [
  ...servers,
  ...[spared, ...victims].map(({ machine, supervisor }) => ({ machine, child: supervisor })),
]

const play = async (rig: Rig, options: RoundOptions): Promise<Outcome> => {
  const { seed, seconds, silenceMillis, log } = options
  const site = await openSite(rig, { seed, silenceMillis, sampleMillis: (1000 * seconds) / SAMPLES })
  const { program } = site
  const samples: Array<Sample> = []
  const problems: Array<string> = []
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

  const faults = await playWaves(lanesOf(site, silenceMillis), options, {
    isOver: () => ![program, client].every(isRunning),
    beforeFault: () => (links = Math.max(links, site.controller.countLinks())),
  })
  client.process.stdin!.end()
  const clientExit = await client.exited
  if (clientExit !== 0) problems.push(`The client failed (${clientExit}).`)
  program.process.stdin!.end()
  const exit = await program.exited
  if (exit !== 0 || !end)
    throw new Error(`The program failed (${exit}). The others last said:\n${lastWords(othersOf(site))}`)

  const trends = trendsOf(samples)
  for (const { name, hasGrown } of trends) if (hasGrown) problems.push(`This grew: ${name}.`)
  if (links === 0) problems.push("The controller opened no direct link, so none was put to the test.")
  if (end.handles > 0) problems.push(`${end.handles} handles were left.`)
  return { faults, workersLost, links, tally: { ...end.tally, ...clientTally }, trends, problems }
}

/** Rejects on a wrong result, and when time runs out. All that it starts ends when the rig closes. */
export const playRound = (rig: Rig, options: RoundOptions): Promise<Outcome> =>
  within(1000 * options.seconds + OVERTIME_MILLIS, "The round had not ended", play(rig, options))
