/** Runs before each file of tests. It gathers the warnings that this process and its children print, for warnings.ts. */
import type { ChildProcess } from "node:child_process"
import { subscribe } from "node:diagnostics_channel"
import type { Readable } from "node:stream"
import { format } from "node:util"
import { afterAll, aroundEach } from "vitest"
import { judgeWarnings, noteWarning, withJudgedWarnings } from "./warnings.ts"

/** As Effect's default logger prints one. */
const WARNING = /\[[\d:.]+\] WARN \(#\d+\)[^:]*: (.*)/s

/** Output with no line ends must not pile up. */
const MAX_LINE_CHARACTERS = 10_000

const look = (printed: string): void => {
  const [, warning] = WARNING.exec(printed) ?? []
  if (warning !== undefined) noteWarning(warning)
}

for (const method of ["log", "error"] as const) {
  const print = console[method]
  console[method] = (...parts) => {
    look(format(...parts))
    print(...parts)
  }
}

/** A listener for "data" would start the flow, and so change what a test of a slow or a late reader sees. */
const overhear = (stream: Readable): void => {
  const { emit } = stream
  let unfinished = ""
  stream.emit = (event: string | symbol, ...args: Array<unknown>) => {
    if (event === "data") {
      const lines = `${unfinished}${args[0]}`.split("\n")
      unfinished = lines.pop()!.slice(0, MAX_LINE_CHARACTERS)
      lines.forEach(look)
    }
    return emit.call(stream, event, ...args)
  }
}

// Node announces every child here, except those of `spawnSync` and its kin.
subscribe("child_process", (message) => {
  const child = (message as { process: ChildProcess }).process
  child.once("spawn", () => {
    for (const stream of [child.stdout, child.stderr]) if (stream) overhear(stream)
  })
})

aroundEach(withJudgedWarnings)

// This runs last, so it sees what a cluster that the tests shared says as it closes.
afterAll(judgeWarnings)
