/** How many times faster than a plain loop the demo's programs are, by their own `--compare`. */
import { execFileSync } from "node:child_process"
import { cpSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { chosen, report, scaled } from "./protocol.ts"

const CORPUS_BYTES = scaled(200e6)

const speedUp = (...args: ReadonlyArray<string>): number => {
  const output = execFileSync(process.execPath, ["apps/demo/dist/main.js", ...args, "--json", "--compare"], {
    encoding: "utf8",
  })
  const { timings } = JSON.parse(output) as { timings: Array<{ millis: number }> }
  return timings[0]!.millis / timings.at(-1)!.millis
}

const histogram = (): number => {
  const sources = "node_modules/effect/src"
  const bytes = readdirSync(sources, { recursive: true, encoding: "utf8" }).reduce(
    (total, file) => total + statSync(join(sources, file)).size,
    0,
  )
  const corpus = mkdtempSync(join(tmpdir(), "tutti-corpus-"))
  try {
    for (let copy = 0; copy * bytes < CORPUS_BYTES; copy++)
      cpSync(sources, join(corpus, String(copy)), { recursive: true })
    return speedUp("histogram", corpus)
  } finally {
    rmSync(corpus, { recursive: true })
  }
}

report(chosen({ histogram, pi: () => speedUp("pi", "--samples", String(scaled(1e8))) })())
