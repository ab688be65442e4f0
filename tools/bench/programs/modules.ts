/**
 * The start of a program of 500 modules, over that of one which imports them by a computed name, so that Tutti neither
 * reads nor checks them. The two take turns, since the cost is less than the difference between one run and the next.
 */
import { execFileSync } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { check, chosen, report, Samples } from "./protocol.ts"

const MODULES = 500
const MODULES_PER_FOLDER = 25
/** About 2.5 kB for each module. */
const FUNCTIONS = 12
const MEASURE_MILLIS = 25_000

const pathOf = (n: number): string => `part${Math.floor(n / MODULES_PER_FOLDER)}/module${n}.mjs`

/** A tree of imports, in which every module also uses two that many others do. */
const sourceOf = (n: number): string => {
  const children = [3 * n + 1, 3 * n + 2, 3 * n + 3].filter((child) => child < MODULES)
  const shared = n < MODULES - 20 ? [MODULES - 1 - (n % 10), MODULES - 11 - (n % 10)] : []
  const functions = Array.from(
    { length: FUNCTIONS },
    (_, at) => `/** Sums the weighted rows that pass the threshold of step ${at} in module ${n}. */
export const step${at} = (rows) =>
  rows.filter((row) => row.kind === "step ${at}" && row.weight > ${n}).reduce((sum, row) => sum + row.weight, 0)`,
  )
  return [
    ...children.map((child) => `import { count as count${child} } from "../${pathOf(child)}"`),
    ...shared.map((other) => `import "../${pathOf(other)}"`),
    ...functions,
    `export const count = ${[1, ...children.map((child) => `count${child}`)].join(" + ")}`,
  ].join("\n")
}

const mainOf = (importsCount: string): string => `import * as Effect from "effect/Effect"
import { Task, Tutti } from "tutti"
${importsCount}
const counted = Task.make("counted", () => count)
Tutti.runMain(Effect.map(Task.everywhere(counted, null), (counts) => {
  const { user, system } = process.cpuUsage()
  console.log(JSON.stringify({ counts, startup: process.uptime(), cpu: user + system }))
}))`

const figure = chosen({ startup: "startup", cpu: "cpu" })
// Beside this program, "tutti" resolves to the package.
const directory = mkdtempSync(join(import.meta.dirname, "modules-"))

const programWith = (name: string, importsCount: string): (() => number) => {
  writeFileSync(join(directory, name), mainOf(importsCount))
  return () => {
    const measured = JSON.parse(execFileSync(process.execPath, [join(directory, name)], { encoding: "utf8" }))
    check(String(measured.counts) === `${MODULES},${MODULES}`, "the count of modules")
    return measured[figure]
  }
}

try {
  for (let n = 0; n < MODULES; n++) {
    mkdirSync(join(directory, pathOf(n), ".."), { recursive: true })
    writeFileSync(join(directory, pathOf(n)), sourceOf(n))
  }
  const versioned = programWith("versioned.mjs", `import { count } from "./${pathOf(0)}"`)
  const plain = programWith("plain.mjs", `const name = "./${pathOf(0)}", { count } = await import(name)`)
  const ratios = new Samples(MEASURE_MILLIS)
  while (!ratios.areEnough) {
    // In this order, a steady drift favours neither.
    const [a, b, c, d] = [plain(), versioned(), versioned(), plain()]
    ratios.add((b + c) / (a + d))
  }
  report(ratios.median)
} finally {
  rmSync(directory, { recursive: true })
}
