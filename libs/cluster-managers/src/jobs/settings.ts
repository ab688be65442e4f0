/** The settings that managers share. */
import * as Duration from "effect/Duration"
import { Setting } from "tutti/plugin"
import type { Timing } from "./Lifecycle.ts"

const { describe, string, duration } = Setting

/** For every manager that starts hosts by a script. */
export const hostFields = {
  prologue: describe(
    "Shell lines that run before Node starts, such as `module load node`",
    Setting.union(string, Setting.array(string)),
  ),
  shell: describe("The shell that runs the script. Default: /bin/bash with a prologue, else /bin/sh", string),
  cwd: describe("The hosts' working directory. Default: the program's", Setting.path),
  logDir: describe("Where the hosts' output is kept", Setting.path),
  node: describe("Node on the hosts, as a path or a name on their PATH. Default: the program's own", string),
  startTimeout: describe("How long a running job may take to connect. Default: 2 minutes", duration),
}

/** For those whose hosts are on other machines. */
export const remoteFields = {
  ...hostFields,
  advertise: describe("The address at which hosts reach the private NATS server", string),
  port: describe("The private NATS server's port. Default: a free one", Setting.integer(0, 65_535)),
}

/** For those whose jobs wait in a queue. */
export const queueFields = {
  ...remoteFields,
  wallTime: describe("How long each job asks to run. Its workers are replaced before that ends", duration),
  queueTimeout: describe("How long a job may wait to run. Default: 24 hours", duration),
  pollInterval: describe("The longest pause between two looks at the queue. Default: 30 seconds", duration),
  patient: describe("Waits for jobs that are held or fit no node, until queueTimeout", Setting.boolean),
}

/** For those that submit jobs and then ask after them. */
export const batchFields = {
  ...queueFields,
  maxArraySize: describe("The most jobs in one array. Default: 1000", Setting.integer(1)),
}

/** Arguments that are passed to a scheduler's command as they are. */
export const flags = describe("More arguments for the scheduler's command, one to an entry", Setting.array(string))

/** Resources, as the scheduler spells them (`"h_vmem=4G,tmem=4G"`) or by name. */
export const resources = describe(
  "Resources for each job, as text or by name",
  Setting.union(string, Setting.record(Setting.union(string, Setting.number))),
)

/** The `-l` flags of qsub, which Grid Engine and PBS have in common. */
export const resourceFlags = (given: Setting.Type<typeof resources> = {}): Array<string> =>
  typeof given === "string"
    ? ["-l", given]
    : Object.entries(given).flatMap(([name, value]) => ["-l", `${name}=${value}`])

/** A flag and its value, or nothing without a value. */
export const flag = (name: string, value: string | number | undefined): Array<string> =>
  value === undefined ? [] : [name, String(value)]

export type JobSettings = {
  readonly [Key in keyof typeof batchFields]?: Setting.Type<(typeof batchFields)[Key]> | undefined
}

const millis = (input: Duration.Input): number => Duration.toMillis(Duration.fromInputUnsafe(input))

export const timing = (settings: JobSettings): Timing => ({
  // Long enough for a busy queue, and yet a forgotten program does not wait for ever.
  queueMillis: millis(settings.queueTimeout ?? "24 hours"),
  // Modules and node_modules load slowly from a shared file system that many jobs read at once.
  startMillis: millis(settings.startTimeout ?? "2 minutes"),
  // What sites commonly ask of tools that poll.
  pollMillis: millis(settings.pollInterval ?? "30 seconds"),
  patient: settings.patient,
})

/** The `wallTime` setting in whole units of that many seconds, rounded up. */
export const wallTime = (settings: JobSettings, unitSeconds = 1): number | undefined => {
  const units = Math.ceil(millis(settings.wallTime ?? Infinity) / 1000 / unitSeconds)
  return Number.isFinite(units) ? units : undefined
}
