/** Runs the checks of `tutti/testing` as `node conform.js MANAGER COMMAND`, where the command lists a job on each line. */
import { execFileSync } from "node:child_process"
import { managerChecks } from "tutti/testing"

const [manager, [command, ...args]] = process.argv.slice(2).map((text) => JSON.parse(text))
const jobs = () => execFileSync(command, args, { encoding: "utf8" }).split("\n").filter(Boolean)

for (const check of managerChecks({ manager, jobs })) {
  await check.run()
  console.log(JSON.stringify(check.name))
}
