import type { Subject, Suite, Target } from "../Suite.ts"
import { nodeProgram } from "../subjects.ts"

/** Each figure is for one worker, so linear growth keeps it level. Quadratic growth would make it ten times as much. */
const LINEAR = 1.5

const each = (about: string, unit: string) => ({ about: `${about}, for each worker`, unit, better: "lower" }) as const

const workloads = {
  join: each("Until all have joined, and a second more", "packets"),
  heartbeat: each("One heartbeat period", "packets"),
  loss: each("The loss of one worker that every other has called", "packets"),
  "loss-bytes": each("The same loss", "bytes"),
  failover: each("The death of the coordinator, until its successor has rebuilt", "packets"),
  "failover-bytes": each("The same failover", "bytes"),
  "failover-cpu": each("The same failover, with its heartbeats, on all nodes together", "µs"),
  controller: each("The heap that is left when all hosts vanish, which is mostly the controller's", "kB"),
}

const SIZES = [100, 1000, 10_000]

const subjects = SIZES.map(
  (workers): Subject => ({
    name: `${workers}-workers`,
    workloads: Object.keys(workloads),
    prepare: async () => ({
      ...(await nodeProgram("simulated", String(workers))),
      env: { NODE_OPTIONS: "--expose-gc" },
    }),
  }),
)

export default {
  about: "Growth with the number of workers, on a simulated cluster",
  workloads,
  subjects,
  targets: Object.keys(workloads).flatMap((workload) =>
    subjects.slice(1).map(
      ({ name }, before): Target => ({
        figure: [name, workload],
        against: [[subjects[before]!.name, workload]],
        atMost: LINEAR,
      }),
    ),
  ),
} satisfies Suite
