/** Processes on this machine, each pinned to its CPUs with `taskset`. */
import { readFileSync } from "node:fs"
import { InvalidConfig, LaunchFailed, Setting } from "tutti/plugin"
import type { AttachedLauncher } from "./jobs/AttachedLauncher.ts"
import { attached } from "./jobs/attached.ts"
import { jobManager } from "./jobs/manager.ts"
import { numbersIn } from "./jobs/notation.ts"
import { hostFields } from "./jobs/settings.ts"
import { TargetAllocator } from "./jobs/TargetAllocator.ts"

const settings = Setting.object({
  ...hostFields,
  cpus: Setting.describe("The CPUs to use, in order: one worker for each entry", Setting.array(Setting.integer(0))),
  mode: Setting.describe(
    'Without `cpus`: "balanced" takes the sockets in turn (the default), and "compact" fills one before the next',
    Setting.oneOf("balanced", "compact"),
  ),
})

export type AffinitySettings = Setting.Type<typeof settings>

export interface Cpu {
  readonly id: number
  readonly socket: number
  readonly core: number
}

/** The CPUs that this process may use. Where the kernel hides their layout, each counts as a core of one socket. */
const allowedCpus = (): Array<Cpu> => {
  const read = (path: string) => {
    try {
      return readFileSync(path, "utf8")
    } catch {
      return undefined
    }
  }
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(read("/proc/self/status") ?? "")?.[1]
  if (list === undefined)
    throw new LaunchFailed({ message: 'The "affinity" manager needs Linux, with /proc. Use the "local" manager here.' })
  return numbersIn(list).map((id) => {
    const topology = (name: string) => read(`/sys/devices/system/cpu/cpu${id}/topology/${name}`)
    return { id, socket: Number(topology("physical_package_id") ?? 0), core: Number(topology("core_id") ?? id) }
  })
}

/** The order in which CPUs are used. Within a socket, every core is used once before any of its other threads. */
export const cpuOrder = (cpus: ReadonlyArray<Cpu>, mode: "balanced" | "compact"): Array<number> => {
  const sibling = (cpu: Cpu) => cpus.filter((it) => it.socket === cpu.socket && it.core === cpu.core).indexOf(cpu)
  const compact = cpus
    .map((cpu) => ({ ...cpu, sibling: sibling(cpu) }))
    .sort((a, b) => a.socket - b.socket || a.sibling - b.sibling || a.id - b.id)
  const turns = compact.map((cpu, at) => ({ ...cpu, turn: at - compact.findIndex((it) => it.socket === cpu.socket) }))
  return (mode === "compact" ? turns : turns.sort((a, b) => a.turn - b.turn)).map((cpu) => cpu.id)
}

const chosenCpus = ({ cpus, mode }: AffinitySettings): ReadonlyArray<number> => {
  const allowed = allowedCpus()
  if (cpus === undefined) return cpuOrder(allowed, mode ?? "balanced")
  const ids = allowed.map((cpu) => cpu.id)
  const refuse = (message: string) => new InvalidConfig({ message })
  if (mode !== undefined) throw refuse('The "affinity" manager takes `cpus` or `mode`, not both.')
  if (cpus.length === 0) throw refuse(`\`cpus\` is empty. Name some of ${ids.join(", ")}, or leave it out.`)
  const foreign = cpus.find((cpu) => !ids.includes(cpu))
  if (foreign !== undefined)
    throw refuse(`\`cpus\` names CPU ${foreign}, but this process may use only ${ids.join(", ")}.`)
  return cpus
}

const taskset = (settings: AffinitySettings): AttachedLauncher => {
  const allocator = new TargetAllocator(chosenCpus(settings).map((cpu) => [cpu, 1]))
  return {
    noun: "CPU",
    arrival: "now",
    attachments: ({ hosts, threads, launch }) =>
      Array.from({ length: hosts }, (_, index) => {
        const workers = Math.max(1, Math.min(threads, launch.count - index * threads))
        const taken = Array.from({ length: workers }, () => allocator.take())
        const target = [...new Set(taken.map((slot) => slot.target))].join(",")
        return {
          target,
          argv: (remote) => ["taskset", "--cpu-list", target, ...remote],
          release: () => {
            for (const slot of taken) slot.release()
          },
        }
      }),
  }
}

export default jobManager({
  settings,
  spansMachines: false,
  server: () => ({}),
  defaults: ({ cpus }) => ({ workers: cpus?.length || undefined, threads: 1 }),
  method: (settings) => attached(taskset(settings), settings),
})
