/** Looks at the real machine. It is loaded only once work needs resources, or a worker holds a large value. */

import { hostname, totalmem } from "node:os"
import type { Inventory } from "#core"
import { cgroupQuota, read, usableCpus } from "../config/cpus.ts"
import { allotmentOf, jobOf, type Machine } from "./allotment.ts"
import { gpusOf, listDevices } from "./gpus.ts"

export const thisMachine = (): Machine => ({
  name: hostname(),
  cpus: usableCpus(),
  cpuList: /^Cpus_allowed_list:\s*(.*)$/m.exec(read("/proc/self/status"))?.[1] ?? "",
  hasCpuQuota: cgroupQuota() < Infinity,
  memoryBytes: totalmem(),
  cgroupBytes: process.constrainedMemory() || Infinity,
  cgroup: read("/proc/self/cgroup"),
})

export const takeInventory = async (): Promise<Inventory> => {
  const { env, pid } = process
  const machine = thisMachine()
  return {
    host: `${machine.name} ${pid}`,
    ...allotmentOf(machine, env),
    gpus: gpusOf(await listDevices(), env.CUDA_VISIBLE_DEVICES, machine.name, jobOf(env)),
  }
}
