/** `npm run chaos`. docs/development.md describes it. */
import { randomInt } from "node:crypto"
import { Command, InvalidArgumentError, Option } from "commander"
import { Rig } from "../../libs/transport-nats/test/processes.ts"
import { BANK_STORES, type BankOptions, playBank } from "./bank/series.ts"
import { installNetworkTools } from "./network.ts"
import { playReplicas } from "./replicas/round.ts"
import { STORES, type StoreName } from "./reruns/Home.ts"
import { playSeries, randomEpisodes, TRANSPORTS } from "./reruns/series.ts"
import { playRound } from "./round.ts"

const wholeNumber = (least: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text)
  throw new InvalidArgumentError(`It must be a whole number, and at least ${least}.`)
}

const PARTS = ["cluster", "replicas", ...STORES, "bank"] as const

const command = new Command("npm run chaos --")
  .option("--seed <n>", "chooses the faults and the work", wholeNumber(0), randomInt(1e6))
  .option("--seconds <n>", "how long the faults go on", wholeNumber(1), 60)
  .option("--silence <seconds>", "the cluster's `silence`, which also paces the faults", wholeNumber(2), 10)
  .option("--runs <n>", "how many runs follow each other on each store", wholeNumber(1), 10)
  .option("--faults <words...>", "keeps to the faults whose names contain one of these")
  .addOption(new Option("--only <parts...>", "leaves the other parts out").choices(PARTS).default(PARTS))
  .parse()
const {
  seed,
  seconds,
  silence,
  runs,
  only,
  faults: wanted,
} = command.opts<{
  seed: number
  seconds: number
  silence: number
  runs: number
  only: Array<string>
  faults?: Array<string>
}>()
if (process.getuid?.() !== 0) command.error("Chaos makes network namespaces, which needs root on Linux.")

const log = (line: string) => console.log(`${(performance.now() / 1000).toFixed(1).padStart(7)}  ${line}`)
const interrupted = new Promise<never>((_, reject) => {
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => reject(new Error(`Stopped by ${name}.`)))
})

const playWavesOf = async (rig: Rig, round: typeof playRound | typeof playReplicas): Promise<ReadonlyArray<string>> => {
  installNetworkTools()
  const { faults, tally, trends, problems, ...counts } = await round(rig, {
    seed,
    seconds,
    silenceMillis: 1000 * silence,
    faults: wanted,
    log,
  })
  console.table({ ...faults, ...counts })
  console.table(tally)
  console.log("The least value in each quarter of the run:")
  console.table(Object.fromEntries(trends.map(({ name, floors }) => [name, floors.map((n) => +n.toFixed(1))])))
  return problems
}

const playStore = async (rig: Rig, store: StoreName): Promise<ReadonlyArray<string>> => {
  await playSeries(rig, { seed, store, episodes: randomEpisodes(seed, runs), log })
  return []
}

const playBanks = async (rig: Rig): Promise<ReadonlyArray<string>> => {
  const transports = Array.from({ length: runs }, (_, run) => TRANSPORTS[run % TRANSPORTS.length]!)
  for (const store of Object.keys(BANK_STORES) as Array<BankOptions["store"]>)
    await playBank(rig, { seed, store, transports, log })
  return []
}

const play = (rig: Rig, part: (typeof PARTS)[number]): Promise<ReadonlyArray<string>> => {
  if (part === "cluster") return playWavesOf(rig, playRound)
  if (part === "replicas") return playWavesOf(rig, playReplicas)
  return part === "bank" ? playBanks(rig) : playStore(rig, part)
}

log(`Seed ${seed}.`)
const problems: Array<string> = []
for (const part of PARTS.filter((it) => only.includes(it))) {
  const rig = new Rig()
  try {
    problems.push(...(await Promise.race([play(rig, part), interrupted])))
  } catch (error) {
    problems.push(`${part}: ${error instanceof Error ? error.message : error}`)
  }
  await rig.close()
  if (problems.length > 0) break
}
console.log([...problems, `${problems.length > 0 ? "Failed" : "Passed"}, with --seed ${seed}.`].join("\n"))
process.exit(problems.length > 0 ? 1 : 0)
