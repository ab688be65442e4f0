import { expect, test } from "vitest"
import { flagsForWorkers } from "../dist/process/nodeFlags.js"

test("flags become single words, and those that load modules stand apart", () => {
  const flags = "-r tsx/cjs --cpu-prof --cpu-prof-dir out -C dev --import=tsx --max_old_space_size=99 --no-opt"
  expect(flagsForWorkers(flags.split(" "))).toEqual({
    loaders: ["--require=tsx/cjs", "--conditions=dev", "--import=tsx"],
    others: ["--cpu-prof", "--cpu-prof-dir=out", "--max_old_space_size=99", "--no-opt"],
  })
})

test.each([
  "-e code",
  "-p -e code",
  "-pe code",
  "--input-type module --eval=code",
  "--input_type=module",
  "-i --no-experimental-repl-await",
  "--test --test-reporter tap --experimental-test-coverage",
  "--watch --watch-path src",
  "--inspect-brk=9229 --inspect-port 9230 --experimental-network-inspection",
  "--env-file .env --env-file-if-exists=.env.local",
  "--title app --",
])("%s is for the program's own process", (flags) => {
  expect(flagsForWorkers(["--expose-gc", ...flags.split(" ")])).toEqual({ loaders: [], others: ["--expose-gc"] })
})
