/** Reads Slurm's queue, and tells the jobs that will run from those that never can. */
import type { Argv } from "../jobs/command.ts"
import { clockSeconds } from "../jobs/notation.ts"
import type { Inquiry, Listing, QueueFormat } from "../jobs/Queue.ts"

/** Releases add states. One that is not named here counts as waiting, so that its job is still cancelled. */
const RUNNING = /^(RUNNING|SUSPENDED|STOPPED|RESIZING|SIGNALING)$/
const ENDED =
  /^(COMPLET(ED|ING)|CANCELLED|FAILED|TIMEOUT|DEADLINE|OUT_OF_MEMORY|PREEMPTED|(NODE|BOOT)_FAIL|STAGE_OUT|REVOKED)$/

/** Reasons for which a job will never start by itself, in any partition. */
const FINAL = /^JobH[eo]ld| held\b|^InvalidQOS|^DependencyNeverSatisfied|^Reservation(Deleted|Invalid)/

/** Reasons for which one partition will never run a job. The limits of a QOS may be the partition's own. */
const FINAL_IN_PARTITION = [
  /^(Partition(Config|TimeLimit)|BadConstraints|MaxMemPerLimit|(Account|QOS)NotAllowed)$/,
  /^(Assoc|QOS)Max\w*Per(Job|Node)|^QOSMin/,
  /^Job's (account|QOS) not (known|permitted)/,
]

/** `PartitionNodeLimit` may only mean that nodes are down. It passes if some are, and the job fits once they are back. */
const nodeLimit = (cluster: Argv, partition: string, nodes: number): Inquiry => ({
  argv: ["sinfo", ...cluster, "--noheader", `--partition=${partition}`, "--format=%s|%F"],
  read({ stdout }) {
    // The sizes of job that it takes, and its nodes that are busy, idle, down and in all, as in "1-infinite|2/0/1/3".
    const match = /^(\d+)(?:-(\d+|infinite))?\|\d+\/\d+\/(\d+)\/(\d+)$/m.exec(stdout)
    if (match === null) return {}
    const [, least, most = least, down, all] = match
    const fits = nodes >= Number(least) && nodes <= Number(all) && (most === "infinite" || nodes <= Number(most))
    return fits && Number(down) > 0 ? {} : { standing: "stuck" }
  },
})

/** Where accounts are not enforced, Slurm 23.11 says `InvalidAccount` of healthy jobs until backfill starts them. */
const accountsAreEnforced = (cluster: Argv): Inquiry => ({
  argv: ["scontrol", ...cluster, "show", "config"],
  read: ({ stdout }) => (/^AccountingStorageEnforce *=.*associations/m.test(stdout) ? { standing: "stuck" } : {}),
})

const listing = (cluster: Argv, line: string): Listing => {
  const [id = "", state = "", left, nodes, partitions = "", ...rest] = line.trim().split("|")
  const reason = rest.join("|").replace(/^None$/, "")
  if (ENDED.test(state)) return { id, state, reason, standing: "ended" }
  if (RUNNING.test(state)) {
    const seconds = clockSeconds(left)
    return { id, state, standing: "running", leftMillis: seconds === undefined ? undefined : seconds * 1000 }
  }
  const queued: Listing = { id, state, reason, standing: "queued" }
  if (FINAL.test(reason) || state.endsWith("HOLD")) return { ...queued, standing: "stuck" }
  if (reason === "InvalidAccount") return { ...queued, inquiry: accountsAreEnforced(cluster) }
  // A job shows the reason of just one of its partitions, and another may yet run it.
  if (partitions.includes(",")) return queued
  if (reason === "PartitionNodeLimit") return { ...queued, inquiry: nodeLimit(cluster, partitions, Number(nodes)) }
  return FINAL_IN_PARTITION.some((it) => it.test(reason)) ? { ...queued, standing: "stuck" } : queued
}

/** `cluster` is the flags that name a cluster, if there are several. */
export const squeue = (cluster: Argv): QueueFormat => ({
  name: "Slurm",
  poll: (ids) => [
    ...["squeue", ...cluster, "--noheader", "--array", "--states=all"],
    ...[`--jobs=${ids}`, "--format=%i|%T|%L|%D|%P|%r"],
  ],
  unknownJob: /Invalid job id/,
  listings: (stdout) => stdout.split("\n").map((line) => listing(cluster, line)),
})
