/** Slurm's settings, and how they become the flags of `sbatch` and `srun`. */
import { InvalidConfig, Setting } from "tutti/plugin"
import { batchFields } from "../jobs/settings.ts"

export const settings = Setting.object({
  ...batchFields,
  options: Setting.describe(
    'Flags of sbatch or srun: { t: "5" } is -t 5, { mem_per_cpu: "2G" } is --mem-per-cpu=2G, true is a bare flag',
    Setting.record(Setting.union(Setting.string, Setting.number, Setting.boolean)),
  ),
  submit: Setting.describe("Submits new jobs even from inside an allocation", Setting.boolean),
})

export type SlurmSettings = Setting.Type<typeof settings>

/** Flags by Slurm's own names, with no dashes in front. One that is `false` or undefined is left out. */
export type Options = Readonly<Record<string, string | number | boolean | undefined>>

/** Options that would undo how hosts are counted, started or heard. */
const RESERVED = /^(a|array|n|ntasks|o|output|e|error|i|input|wrap|W|wait|M|clusters|Q|quiet|pty|test-only)$/

/** For each of Tutti's own flags, the flags that Slurm refuses beside it. */
const CONFLICTS: Readonly<Record<string, RegExp>> = {
  "cpus-per-task": /^--(cpus-per-gpu=|tres-per-task=(.*,)?cpu[=:])/,
  overlap: /^--exclusive/,
  exact: /^--whole/,
  mem: /^--mem-per-[cg]pu=/,
}

export const optionsOf = ({ options = {} }: SlurmSettings): Options =>
  Object.fromEntries(
    Object.entries(options).map(([key, value]) => [key.replace(/^-+/, "").replaceAll("_", "-"), value]),
  )

export const asFlags = (options: Options): Array<string> =>
  Object.entries(options).flatMap(([key, value]) => {
    if (value === undefined || value === false) return []
    const bare = value === true || value === ""
    if (key.length === 1) return bare ? [`-${key}`] : [`-${key}`, String(value)]
    return [bare ? `--${key}` : `--${key}=${value}`]
  })

/** Those of Tutti's own options that Slurm takes beside the user's. */
export const compatible = (own: Options, given: Options): Options =>
  Object.fromEntries(Object.entries(own).filter(([key]) => !asFlags(given).some((flag) => CONFLICTS[key]?.test(flag))))

/** The user's options come last, where they win. `false` takes one of Tutti's away. */
export const flags = (own: Options, given: Options): Array<string> => {
  const reserved = Object.keys(given).find((key) => RESERVED.test(key))
  if (reserved !== undefined)
    throw new InvalidConfig({
      message: `Slurm's option "${reserved}" cannot be set: Tutti counts and follows the jobs itself. Use \`workers\`, \`threads\` and \`logDir\`.`,
    })
  return asFlags({ ...compatible(own, given), ...given })
}

/** One failed host must not end the rest, whatever the site's default. A step does not inherit `-c`. */
export const step = (hosts: number, threads: number): Options => ({
  ntasks: hosts,
  "cpus-per-task": threads,
  "kill-on-bad-exit": 0,
  wait: 0,
  export: "ALL",
})
