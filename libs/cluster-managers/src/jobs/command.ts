/** Runs a scheduler's commands. No shell stands between, so arguments arrive as they are. */
import { type ChildProcessWithoutNullStreams, spawn, spawnSync } from "node:child_process"
import { commandLine } from "./shell.ts"

export type Argv = ReadonlyArray<string>

/** Matches the names of the program's variables that a command must not inherit. */
export type Withheld = ReadonlyArray<RegExp>

export interface Reply {
  /** Whether it exited with 0. */
  readonly ok: boolean
  readonly stdout: string
  /** All that it wrote, or else why it wrote nothing. */
  readonly words: string
}

/** A busy scheduler's own clients retry for about a minute. Past twice that, the command is taken to hang. */
const COMMAND_MILLIS = 120_000

/** The timeout of a cancel that runs while the program exits. */
const LAST_COMMAND_MILLIS = 10_000

/** Variables that no command inherits. A description adds those that matter only to its own way of starting jobs. */
const WITHHELD = [
  // Schedulers copy the environment to jobs, and show it to other users.
  /^TUTTI_(TOKEN|NATS_URL)$/,
  // These filter what Slurm's tools see, or undo how jobs are counted and followed.
  /^((SQUEUE|SINFO|SCANCEL)_\w+|SBATCH_(WAIT|ARRAY_INX))$/,
  // With these, LSF takes a job and keeps its id from stdout, does not return until the job ends, or only checks it.
  /^BSUB_(QUIET|STDERR|BLOCK|CHK_RESREQ)$/,
  // With these, Torque does not list a job that has ended, or that is still in a routing queue.
  /^PBS_QSTAT_(NO_COMPLETE|EXECONLY)$/,
]

const environment = (withheld: Withheld = []): NodeJS.ProcessEnv => {
  const patterns = [...WITHHELD, ...withheld]
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !patterns.some((it) => it.test(name))))
}

/** Starts a command in a session of its own, so that Ctrl-C cannot cut a submission or a cancel in half. */
export const start = ([program, ...args]: Argv, withheld?: Withheld): ChildProcessWithoutNullStreams => {
  const child = spawn(program!, args, { env: environment(withheld), detached: true })
  // A command that exits without reading is reported by its exit.
  child.stdin?.on("error", () => {})
  return child
}

export const whyNotStarted = ([program]: Argv, error: NodeJS.ErrnoException): string =>
  error.code === "ENOENT"
    ? `${program} was not found on this machine's PATH. Run the program where that command works, or load its module first.`
    : `${program} could not be run: ${error.message}`

export const howItEnded = (code: number | null, signal: string | null): string =>
  signal === null ? `exited with code ${code}` : `was killed by ${signal}`

/** Never rejects: a command that cannot start or does not end gives a reply that says so. `signal` kills it. */
export const run = (argv: Argv, stdin = "", withheld?: Withheld, signal?: AbortSignal): Promise<Reply> =>
  new Promise<Reply>((resolve) => {
    const child = start(argv, withheld)
    const kill = () => child.kill("SIGKILL")
    signal?.addEventListener("abort", kill)
    let stdout = ""
    let stderr = ""
    const finish = (ok: boolean, otherwise: string) => {
      clearTimeout(timer)
      signal?.removeEventListener("abort", kill)
      resolve({ ok, stdout, words: `${stdout.trim()}\n${stderr.trim()}`.trim() || otherwise })
    }
    const timer = setTimeout(() => {
      kill()
      stderr += `\n${commandLine(argv)} did not answer in ${COMMAND_MILLIS / 1000} s.`
      finish(false, "")
    }, COMMAND_MILLIS)
    child.on("error", (error) => finish(false, whyNotStarted(argv, error)))
    child.on("close", (code, signal) => finish(code === 0, code === 0 ? "" : `${argv[0]} ${howItEnded(code, signal)}.`))
    child.stdout.setEncoding("utf8").on("data", (text) => (stdout += text))
    child.stderr.setEncoding("utf8").on("data", (text) => (stderr += text))
    child.stdin.end(stdin)
  }).catch((error) => ({ ok: false, stdout: "", words: whyNotStarted(argv, error) }))

/** For `process.exit`, after which nothing asynchronous runs. */
export const runAtExit = ([program, ...args]: Argv): void => {
  spawnSync(program!, args, { env: environment(), stdio: "ignore", timeout: LAST_COMMAND_MILLIS })
}

/** How a scheduler cancels jobs. */
export interface Cancelling {
  /** The command, to which the ids are added. */
  readonly argv: Argv
  /** Matches each line that tells of success, or of a job that had ended already. */
  readonly harmless: RegExp
}

/** Cancels, and tries once more if that is refused. Returns what the user must be told, if anything. */
export const cancel = async (how: Cancelling, ids: ReadonlyArray<string>): Promise<string | undefined> => {
  const argv = [...how.argv, ...ids]
  const attempt = async () => {
    const { ok, words } = await run(argv)
    return ok ? undefined : words.split("\n").find((line) => line.trim() !== "" && !how.harmless.test(line))
  }
  const refusal = (await attempt()) && (await attempt())
  return refusal && `Jobs could not be cancelled: ${refusal}\nCancel them yourself: ${commandLine(argv)}`
}
