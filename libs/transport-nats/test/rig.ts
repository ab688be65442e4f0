/** Real processes and real NATS servers for one test, all on loopback, and ended with it. */
import { spawnSync } from "node:child_process"
import { test as base, vi } from "vitest"
import { Rig } from "./processes.ts"

export { Child, Rig, type Server } from "./processes.ts"

/** For what gives no event, such as the end of a process that is not our child. */
export const eventually = <A>(check: () => A | Promise<A>): Promise<A> =>
  vi.waitFor(check, { timeout: 45_000, interval: 50 })

/** A zombie has ended: only its new parent has yet to notice. */
export const isRunning = (pid: number): boolean =>
  /^\s*[^Z\s]/.test(spawnSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" }).stdout)

export const test = base.extend<{ rig: Rig }>({
  // oxlint-disable-next-line no-empty-pattern -- vitest reads the fixtures that are needed from this pattern
  rig: async ({}, use) => {
    const rig = new Rig()
    await use(rig)
    await rig.close()
  },
})
