/** The command line of a launched host. `HostPlan.argv` describes the flags that a manager may add. */
import { hostname } from "node:os"
import { parseArgs } from "node:util"
import { type Address, showAddress } from "../Carrier.ts"
import type { Brief } from "./brief.ts"
import { flagsForWorkers } from "./nodeFlags.ts"
import { PROGRAM_ARG, SUPERVISOR_FLAG } from "./roleFlags.ts"

/** How long a launched host looks for its controller. A job that outlives its controller should soon free its nodes. */
const PATIENCE_MILLIS = 15_000

export interface HostCommand {
  readonly entry: string
  readonly url: string
  readonly cluster: string
  readonly controller: Address
  readonly tag: string
  readonly silenceMillis?: number | undefined
  /** In a replicated cluster: its run, how long it may have no coordinator, and the replica that launches the host. */
  readonly replicated?: { readonly run: string; readonly downtimeMillis: number; readonly replica: Address } | undefined
  readonly nodeFlags?: ReadonlyArray<string> | undefined
  /** What a bundled program's top level finds in `process.argv`. */
  readonly programArgs?: ReadonlyArray<string> | undefined
}

/**
 * The command that starts a host under a supervisor. It passes on this process's Node flags, which `nodeFlags`
 * override.
 */
export const hostArgv = ({
  entry,
  url,
  cluster,
  controller,
  tag,
  silenceMillis,
  replicated,
  nodeFlags = [],
  programArgs = [],
}: HostCommand): Array<string> => [
  process.execPath,
  entry,
  SUPERVISOR_FLAG,
  `--url=${url}`,
  `--cluster=${cluster}`,
  `--controller=${showAddress(controller)}`,
  `--tag=${tag}`,
  ...(silenceMillis === undefined ? [] : [`--silence=${silenceMillis}`]),
  ...(replicated
    ? [
        `--run=${replicated.run}`,
        `--downtime=${replicated.downtimeMillis}`,
        `--replica=${showAddress(replicated.replica)}`,
      ]
    : []),
  ...[...flagsForWorkers().others, ...nodeFlags].map((flag) => `--node-flag=${flag}`),
  ...programArgs.map((arg) => PROGRAM_ARG + arg),
]

export interface HostFlags {
  readonly entry: string
  readonly nodeFlags: ReadonlyArray<string>
  readonly programArgs: ReadonlyArray<string>
  readonly secretFile: string | undefined
  readonly secretOnStdin: boolean
  readonly attached: boolean
  /** The replica that launched the host, if any. */
  readonly replica: Address | undefined
  brief(secret: string): Brief
}

const text = { type: "string" } as const
const options = {
  url: text,
  cluster: text,
  controller: text,
  tag: text,
  silence: text,
  run: text,
  downtime: text,
  replica: text,
  index: text,
  "index-base": text,
  place: text,
  "secret-file": text,
  "wall-time": text,
  deadline: text,
  "node-flag": { type: "string", multiple: true },
  arg: { type: "string", multiple: true },
  "secret-stdin": { type: "boolean" },
  attached: { type: "boolean" },
} as const

/** Reads what `hostArgv` wrote and a manager added. Throws on a flag that is wrong. */
export const readHostFlags = ([, entry = "", , ...args]: ReadonlyArray<string>): HostFlags => {
  const { values } = parseArgs({ args, options })
  const number = (
    flag: "index" | "index-base" | "wall-time" | "deadline" | "silence" | "downtime",
  ): number | undefined => {
    const value = values[flag]
    if (value === undefined) return undefined
    if (/^\d+(\.\d+)?$/.test(value)) return Number(value)
    throw new Error(`--${flag} must be a number, not ${JSON.stringify(value)}.`)
  }
  const { url, cluster, controller, tag } = values
  if (!url || cluster === undefined || !controller) throw new Error("--url, --cluster and --controller are needed.")
  const given = number("index")
  const index = given === undefined ? undefined : given - (number("index-base") ?? 0)
  if (index !== undefined && !(Number.isInteger(index) && index >= 0))
    throw new Error("--index must be a whole number, and no less than --index-base.")
  const deadline = Math.min(
    performance.timeOrigin + 1000 * (number("wall-time") ?? Infinity),
    1000 * (number("deadline") ?? Infinity),
  )
  const place = values.place ? `${hostname()}, ${values.place}` : hostname()
  return {
    entry,
    nodeFlags: values["node-flag"] ?? [],
    programArgs: values.arg ?? [],
    secretFile: values["secret-file"],
    secretOnStdin: values["secret-stdin"] ?? false,
    attached: values.attached ?? false,
    replica: values.replica === undefined ? undefined : Number.parseInt(values.replica, 16),
    brief: (secret) => ({
      route: { url, cluster, secret },
      controller: Number.parseInt(controller, 16),
      silenceMillis: number("silence"),
      run: values.run,
      patienceMillis: Math.max(PATIENCE_MILLIS, number("downtime") ?? 0),
      deadline: Number.isFinite(deadline) ? deadline : undefined,
      hello: { role: "host", threads: 0, tag, index, place, labels: [] },
    }),
  }
}
