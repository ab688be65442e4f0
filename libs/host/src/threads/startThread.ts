import { Worker, type WorkerOptions } from "node:worker_threads"
import { asSingleWords, flagsForWorkers } from "../process/nodeFlags.ts"

/** The flags that Node's error names as not allowed on a thread. */
const refusedIn = (error: unknown, flags: ReadonlyArray<string>): Array<string> => {
  const { code, message } = error as NodeJS.ErrnoException
  return code === "ERR_WORKER_INVALID_EXEC_ARGV" ? flags.filter((flag) => `${message},`.includes(` ${flag},`)) : []
}

/**
 * Starts a thread with this process's flags, the controller's `loaders` and its own `execArgv`. Node refuses
 * process-wide flags for a thread, and only its error tells which those are in this version. They are left out of a
 * second try: if the process has them, they are in force already.
 */
export const startThread = (entry: string, loaders: ReadonlyArray<string>, options: WorkerOptions): Worker => {
  const ofProcess = flagsForWorkers()
  const execArgv = [
    ...ofProcess.others,
    ...asSingleWords(loaders),
    ...ofProcess.loaders,
    ...asSingleWords(options.execArgv ?? []),
  ]
  try {
    return new Worker(entry, { ...options, execArgv })
  } catch (error) {
    const refused = refusedIn(error, execArgv)
    if (refused.length === 0) throw error
    const lacking = refused.filter((flag) => !ofProcess.others.includes(flag))
    if (lacking.length > 0)
      throw new Error(
        `A thread cannot have ${lacking.join(" ")} as its own. Give that to the whole program, or use the "processes" transport`,
        { cause: error },
      )
    return new Worker(entry, { ...options, execArgv: execArgv.filter((flag) => !refused.includes(flag)) })
  }
}
