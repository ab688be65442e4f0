/** The shell script that becomes a host. It is the same under every scheduler but for a few variables. */
import { resolve } from "node:path"
import { type HostPlan, InvalidConfig } from "tutti/plugin"
import type { JobSettings } from "./settings.ts"
import { commandLine, quote } from "./shell.ts"

/** What differs between schedulers. All but `wallSeconds` is shell text, to be expanded in the job. */
export interface ScriptParts {
  /** Lines that come before all else. */
  readonly first: ReadonlyArray<string>
  /** Arithmetic that gives the host's index. */
  readonly index: string
  /** For messages. It stands between double quotes. */
  readonly place: string
  /** More of the host's flags. */
  readonly flags: ReadonlyArray<string>
  readonly wallSeconds?: number | undefined
}

/** `module` and `conda activate` are written for bash. */
export const shellOf = (settings: JobSettings): string =>
  settings.shell ?? (settings.prologue === undefined ? "/bin/sh" : "/bin/bash")

/** A launch's own directory wins over the manager's. */
export const directoryOf = (plan: HostPlan, settings: JobSettings): string =>
  plan.launch.cwd === undefined && settings.cwd !== undefined ? resolve(settings.cwd) : plan.cwd

const exportLine = ([name, value]: readonly [string, string]): string => {
  if (/^[A-Za-z_]\w*$/.test(name)) return `export ${name}=${quote(value)}`
  throw new InvalidConfig({
    message: `env has the name ${JSON.stringify(name)}, which a job's shell cannot set. Use letters, digits and "_".`,
  })
}

/** Wraps a line of the prologue. It must not read the secret from stdin, and if it fails, the host must not start. */
const prologueLine = (line: string): string =>
  `{ ${line}\n} </dev/null || { echo ${quote(`The prologue failed: ${line}`)} >&2; exit 1; }`

export const hostScript = (plan: HostPlan, settings: JobSettings, parts: ScriptParts): string => {
  const [node, ...args] = plan.argv
  const timed = parts.wallSeconds !== undefined
  const flags = [
    '--index "$TUTTI_HOST_INDEX"',
    `--place "${parts.place}"`,
    ...(timed ? ['--deadline "$tutti_deadline"'] : []),
    ...parts.flags,
  ]
  return [
    ...parts.first,
    ...(timed ? [`tutti_deadline=$(($(date +%s) + ${parts.wallSeconds}))`] : []),
    `export TUTTI_HOST_INDEX=$((${parts.index}))`,
    `cd ${quote(directoryOf(plan, settings))} || exit 1`,
    ...Object.entries(plan.env).map(exportLine),
    ...[settings.prologue ?? []]
      .flat()
      .filter((line) => !/^\s*(#.*)?$/.test(line))
      .map(prologueLine),
    // The scheduler's signals go to this shell, so Node takes its place.
    `exec ${commandLine([settings.node ?? node!, ...args])} ${flags.join(" ")}`,
    "",
  ].join("\n")
}
