/** The process of a worker in another language. */
import { spawn } from "node:child_process"
import type { Socket } from "node:net"
import { delimiter, join } from "node:path"
import { StringDecoder } from "node:string_decoder"
import { usableCpus } from "../config/cpus.ts"
import { packageRoot } from "./packageRoot.ts"

/** The file descriptor on which the guest finds its pipe. Its stdout stays its own, for whatever writes there. */
const PIPE = 3

/** Each sizes a pool of threads that would otherwise take every CPU, in every worker. */
const THREAD_VARIABLES = [
  "OMP_NUM_THREADS",
  "OPENBLAS_NUM_THREADS",
  "MKL_NUM_THREADS",
  "BLIS_NUM_THREADS",
  "VECLIB_MAXIMUM_THREADS",
  "NUMEXPR_NUM_THREADS",
  "NUMBA_NUM_THREADS",
  "RAYON_NUM_THREADS",
]

/** The pipes close with the process, unless a subprocess of its own has taken them along. */
const LAST_OUTPUT_MILLIS = 250

/** A process that closes its pipe is mostly about to exit, and its exit says more. */
const EXIT_MILLIS = 2000

/** The environment of a guest that shares this machine's CPUs with others, `sharers` in all. */
export const guestEnvironment = (inherited: NodeJS.ProcessEnv, sharers: number): NodeJS.ProcessEnv => {
  const { TUTTI_TOKEN: _, ...own } = inherited
  // Libraries fall back on OMP_NUM_THREADS, so a user who sets only that one means it for all.
  const share = own.OMP_NUM_THREADS?.split(",")[0] || String(Math.max(1, Math.floor(usableCpus() / sharers)))
  const root = packageRoot()
  return {
    ...Object.fromEntries(THREAD_VARIABLES.map((name) => [name, share])),
    PYTHONUNBUFFERED: "1",
    ...own,
    PYTHONPATH: [root && join(root, "libs/python/src"), own.PYTHONPATH].filter(Boolean).join(delimiter),
    TUTTI_FD: String(PIPE),
  }
}

export interface ChildEvents {
  /** What it throws ends the process, as one that broke the protocol. */
  data(chunk: Uint8Array): void
  output(stream: "stdout" | "stderr", text: string): void
  /** Comes last. The reason completes "worker 3 ...". */
  ended(reason: string): void
}

export interface Child {
  readonly pid: number | undefined
  write(parts: ReadonlyArray<Uint8Array>): void
  /** Closes the pipe, which asks the process to exit. */
  close(): void
  kill(): void
}

const explainLaunch = (program: string, error: NodeJS.ErrnoException): string =>
  error.code === "ENOENT"
    ? `could not be started: there is no program "${program}" on its machine. Install it, or give its whole path in \`command\``
    : `could not be started: "${program}" cannot be run (${error.code ?? error.message})`

export const startChild = (command: ReadonlyArray<string>, env: NodeJS.ProcessEnv, events: ChildEvents): Child => {
  const [program = "", ...args] = command
  const child = spawn(program, args, { env, stdio: ["ignore", "pipe", "pipe", "pipe"] })
  const pipe = child.stdio?.[PIPE] as Socket | undefined
  const timers: Array<NodeJS.Timeout> = []
  let reason: string | undefined
  let isBroken = false
  let hasEnded = false

  const end = (): void => {
    if (hasEnded) return
    hasEnded = true
    timers.forEach(clearTimeout)
    for (const stream of child.stdio ?? []) stream?.destroy()
    events.ended(reason ?? "ended")
  }
  const condemn = (why: string): void => {
    reason ??= why
    isBroken = true
    child.kill("SIGKILL")
  }
  child.on("error", (error) => {
    reason ??= explainLaunch(program, error)
    end()
  })
  child.on("exit", (code, signal) => {
    reason ??= signal ? `was killed by ${signal}` : `exited with code ${code}`
    timers.push(setTimeout(end, LAST_OUTPUT_MILLIS))
  })
  child.on("close", end)
  for (const stream of ["stdout", "stderr"] as const) {
    const decoder = new StringDecoder()
    child[stream]?.on("data", (chunk) => events.output(stream, decoder.write(chunk)))
  }
  // A write fails only when the process is gone, which `exit` reports.
  pipe?.on("error", () => {})
  pipe?.on("close", () => {
    const why = `closed file descriptor ${PIPE}, its pipe to Tutti. A program that starts it must pass that on`
    if (!hasEnded) timers.push(setTimeout(condemn, EXIT_MILLIS, why))
  })
  pipe?.on("data", (chunk) => {
    try {
      if (!isBroken) events.data(chunk)
    } catch (error) {
      condemn(`broke the protocol: ${error instanceof Error ? error.message : String(error)}`)
    }
  })
  return {
    pid: child.pid,
    write(parts) {
      if (!pipe?.writable) return
      pipe.cork()
      for (const part of parts) pipe.write(part)
      process.nextTick(() => pipe.uncork())
    },
    close: () => void pipe?.end(),
    kill: () => void child.kill("SIGKILL"),
  }
}
