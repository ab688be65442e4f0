/** A test fails on a warning that it has not declared. setup.ts gathers the warnings, and has them judged here. */
import * as Logger from "effect/Logger"

/** What has been declared and logged since the last verdict. Concurrent tests share one. */
class Round {
  readonly expected: Array<RegExp> = []
  readonly allowed: Array<RegExp> = []
  readonly warnings: Array<string> = []
}

/** The controller's notice of a worker that died, or was given up on. */
export const WORKER_LOST = /^Worker \d+ (?!was still running)/

/** For tests at the mercy of real schedulers, disks and networks, where only a mistyped option is never in order. */
export const ANY_BUT_OPTIONS = /^(?!.*Unknown option)/

/** Any test may get these: a failure can always cross an interruption, and a busy machine can hold up any worker. */
const OF_TIMING = [/failed after its (caller|asker) had stopped waiting/, /did not stop when it was told to/]

const allowedInFile: Array<RegExp> = [...OF_TIMING]
let previous = new Round()
let round = new Round()
let runningTests = 0

/**
 * Declares warnings that may come, as where a race decides. At the top of a file, it holds for all of its tests.
 * Of another process's warning, a pattern sees only the first line.
 */
export const allowWarnings = (...patterns: ReadonlyArray<RegExp>): void =>
  void (runningTests > 0 ? round.allowed : allowedInFile).push(...patterns)

/** Declares warnings that must have come when the test ends, once or more. It may stand anywhere in the test. */
export const expectWarnings = (...patterns: ReadonlyArray<RegExp>): void => void round.expected.push(...patterns)

export const noteWarning = (text: string): void => void round.warnings.push(text)

/** A logger that prints nothing, and still has its warnings judged. */
export const quietLogger = Logger.make(({ logLevel, message }) => {
  if (logLevel === "Warn") noteWarning([message].flat().join(" "))
})

/** Throws unless the warnings are as declared. One that was on its way as its test ended is not held against the next. */
export const judgeWarnings = (): void => {
  const { expected, warnings } = round
  const declared = [allowedInFile, ...[previous, round].flatMap((it) => [it.expected, it.allowed])].flat()
  previous = round
  round = new Round()
  const unexpected = new Set(warnings.filter((text) => !declared.some((pattern) => pattern.test(text))))
  const missing = expected.filter((pattern) => !warnings.some((text) => pattern.test(text)))
  const problems = [
    ...Array.from(unexpected, (text) => `Unexpected warning: ${text}`),
    ...missing.map((pattern) => `No warning matched ${pattern}.`),
  ]
  if (unexpected.size > 0)
    problems.push("Mend the cause, or use expectWarnings or allowWarnings from libs/runtime/test/warnings.ts.")
  if (problems.length > 0) throw new Error(problems.join("\n"))
}

/** Runs a test, and judges its warnings. Of tests that run at the same time, the last to end answers for all. */
export const withJudgedWarnings = async (runTest: () => Promise<void>): Promise<void> => {
  runningTests++
  await runTest().finally(() => runningTests--)
  if (runningTests === 0) judgeWarnings()
}
