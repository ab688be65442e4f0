/** What this process and those below it use, from Linux's /proc. */
import { readdirSync, readFileSync } from "node:fs"

const TICKS_PER_SECOND = 100

const read = (pid: number, file: string): string => {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8")
  } catch {
    // It ended meanwhile.
    return ""
  }
}

/** The fields of /proc/PID/stat that follow the command's name, which may hold spaces. */
const statOf = (pid: number): Array<number> =>
  read(pid, "stat")
    .replace(/^.*\) /s, "")
    .split(" ")
    .map(Number)

const family = (): Array<number> => {
  const parents = readdirSync("/proc")
    .map(Number)
    .filter(Boolean)
    .map((pid) => [pid, statOf(pid)[1]] as const)
  const withDescendants = (pid: number): Array<number> => [
    pid,
    ...parents.filter(([, parent]) => parent === pid).flatMap(([child]) => withDescendants(child)),
  ]
  return withDescendants(process.pid)
}

const total = (of: (pid: number) => number): number => family().reduce((sum, pid) => sum + (of(pid) || 0), 0)

/** `VmRSS` is the resident memory now, and `VmHWM` its peak. */
export const megabytesOf = (pid: number, field: "VmRSS" | "VmHWM"): number =>
  Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(read(pid, "status"))?.[1]) * 1024e-6

export const megabytes = (field: "VmRSS" | "VmHWM"): number => total((pid) => megabytesOf(pid, field))

export const cpuSeconds = (): number =>
  total((pid) => {
    const [user = 0, system = 0] = statOf(pid).slice(11)
    return (user + system) / TICKS_PER_SECOND
  })
