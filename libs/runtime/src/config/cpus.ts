import { readFileSync } from "node:fs"
import { availableParallelism } from "node:os"
import { join } from "node:path"

/** The text of a file of the system, or none. */
export const read = (...path: ReadonlyArray<string>): string => {
  try {
    return readFileSync(join(...path), "utf8")
  } catch {
    // Not Linux, or this group sets no quota.
    return ""
  }
}

/** A group's quota, in CPUs, under version 2 or version 1 of cgroups. Each has its own way to say "none". */
const quotaOf = (folder: string): number => {
  const limit = read(folder, "cpu.max") || `${read(folder, "cpu.cfs_quota_us")} ${read(folder, "cpu.cfs_period_us")}`
  const [quota, period] = limit.split(" ")
  const cpus = Number(quota) / Number(period)
  return cpus > 0 ? cpus : Infinity
}

/** The tightest CPU quota of this process's cgroup and those above it. */
export const cgroupQuota = (root = "/"): number => {
  let tightest = Infinity
  for (const [, controllers = "", group = ""] of read(root, "proc/self/cgroup").matchAll(/^\d+:([^:]*):(.*)$/gm)) {
    if (controllers !== "" && !controllers.split(",").includes("cpu")) continue
    const steps = group.split("/")
    for (let depth = 1; depth <= steps.length; depth++)
      tightest = Math.min(
        tightest,
        quotaOf(join(root, "sys/fs/cgroup", controllers && "cpu", ...steps.slice(0, depth))),
      )
  }
  return tightest
}

/** Node 20 counts the CPUs of the affinity mask, and overlooks a container's quota. */
export const usableCpus = (): number => Math.min(availableParallelism(), Math.ceil(cgroupQuota()))
