import { warnOfUnknownOptions } from "tutti/plugin"
import { RULES } from "./rules.ts"
import { SdkProcess } from "./SdkProcess.ts"

/** How an SDK did on one rule of the protocol. */
export interface Verdict {
  readonly rule: string
  readonly demands: string
  /** `absent` is for an optional part that the SDK does not claim to have. */
  readonly outcome: "passed" | "failed" | "absent"
  readonly problem?: string
}

/** Ample for a runtime that starts slowly on a busy machine. */
const PATIENCE_MILLIS = 20_000

/**
 * Checks a worker in another language against docs/protocol.md, as `tutti conform` does. After a failure it starts a
 * new process, so that one fault is told once.
 */
export async function* checkSdk(
  command: ReadonlyArray<string>,
  options: { readonly patienceMillis?: number | undefined } = {},
): AsyncGenerator<Verdict> {
  warnOfUnknownOptions("checkSdk", options, { patienceMillis: true })
  const { patienceMillis = PATIENCE_MILLIS } = options
  let worker: SdkProcess | undefined
  try {
    for (const { name: rule, demands, applies, check } of RULES) {
      worker ??= new SdkProcess(command, patienceMillis)
      try {
        if (!worker.greeting) await worker.greet()
        const isClaimed = applies?.(worker.greeting) ?? true
        if (isClaimed) await check(worker)
        yield { rule, demands, outcome: isClaimed ? "passed" : "absent" }
      } catch (error) {
        await worker.kill()
        const output = worker.output.trim() && `\nIts last output: ${worker.output.trim()}`
        yield { rule, demands, outcome: "failed", problem: `${(error as Error).message}${output}` }
        if (rule === RULES[0]!.name) return
        worker = undefined
      }
    }
  } finally {
    await worker?.kill()
  }
}
