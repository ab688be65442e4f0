/** `npm run chaos -- [--seed N] [--seconds N] [--silence SECONDS]`. docs/development.md describes it. */
import { randomInt } from "node:crypto"
import { Command, InvalidArgumentError } from "commander"
import { Rig } from "../../libs/transport-nats/test/processes.ts"
import { installNetworkTools } from "./network.ts"
import { playRound } from "./round.ts"

const wholeNumber = (least: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text)
  throw new InvalidArgumentError(`It must be a whole number, and at least ${least}.`)
}

const command = new Command("npm run chaos --")
  .option("--seed <n>", "chooses the faults and the work", wholeNumber(0), randomInt(1e6))
  .option("--seconds <n>", "how long the faults go on", wholeNumber(1), 60)
  .option("--silence <seconds>", "the cluster's `silence`, which also paces the faults", wholeNumber(2), 10)
  .parse()
const { seed, seconds, silence } = command.opts<{ seed: number; seconds: number; silence: number }>()
if (process.getuid?.() !== 0) command.error("Chaos makes network namespaces, which needs root on Linux.")

const log = (line: string) => console.log(`${(performance.now() / 1000).toFixed(1).padStart(7)}  ${line}`)
const interrupted = new Promise<never>((_, reject) => {
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => reject(new Error(`Stopped by ${name}.`)))
})

installNetworkTools()
const rig = new Rig()
let problems: ReadonlyArray<string>
try {
  log(`Seed ${seed}, for ${seconds} s.`)
  const round = playRound(rig, { seed, seconds, silenceMillis: 1000 * silence, log })
  const outcome = await Promise.race([round, interrupted])
  console.table({ ...outcome.faults, "workers lost": outcome.workersLost })
  console.table(outcome.tally)
  console.log("The least value in each quarter of the run:")
  console.table(Object.fromEntries(outcome.trends.map(({ name, floors }) => [name, floors.map((n) => +n.toFixed(1))])))
  problems = outcome.problems
} catch (error) {
  problems = [error instanceof Error ? error.message : String(error)]
}
await rig.close()
console.log([...problems, `${problems.length > 0 ? "Failed" : "Passed"}, with --seed ${seed}.`].join("\n"))
process.exit(problems.length > 0 ? 1 : 0)
