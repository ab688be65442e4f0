import { execFileSync } from "node:child_process"
import fc from "fast-check"
import { expect, test } from "vitest"
import { asOneLine, bootstrap, commandLine } from "../src/jobs/shell.ts"

const unit = fc.constantFrom(..."ab=~#!*?'\"`$()\\%{},; \t\n-é", "\\n", "\\c", "\n#$ -q x", "\n#SBATCH")
const words = fc.sample(fc.string({ unit }), { seed: 1, numRuns: 500 })
const script = commandLine(["printf", "%s\\0", ...words])

test.each(["/bin/sh", "/bin/bash"])("any word survives %s, a login shell and the line on stdin", (shell) => {
  const input = `${asOneLine(`${script}; cat`)}\nthe rest`
  const output = execFileSync("/bin/sh", ["-c", commandLine(bootstrap(shell))], { input, encoding: "utf8" })
  expect(output.split("\0")).toEqual([...words, "the rest"])
})

test("no quoted text can be read as a scheduler's directive", () => {
  expect(words.join()).toMatch(/^#/m)
  expect(script).not.toMatch(/^#/m)
})
