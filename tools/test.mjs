/**
 * `npm test` and `npm run test:long`: `node tools/test.mjs TARGET MODE [ARG...]`. With no more arguments, nx runs that
 * target for every project. Any others choose some tests, and go to vitest as they are.
 */
import { spawnSync } from "node:child_process"

const [target = "test", mode = "test", ...args] = process.argv.slice(2)

// The npm script has built everything already.
const everyProject = ["run-many", "-t", target, "--exclude-task-dependencies", "--output-style=stream"]

const { status, error } =
  args.length === 0
    ? spawnSync("nx", everyProject, { stdio: "inherit" })
    : spawnSync("vitest", ["run", "--mode", mode, ...args], { stdio: "inherit" })
if (error) throw error
process.exitCode = status ?? 1
