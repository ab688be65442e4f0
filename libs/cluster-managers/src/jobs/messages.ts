/** What users are told about jobs. */
import * as Duration from "effect/Duration"
import type { Fault, JobId, Status, Timing } from "./Lifecycle.ts"

/** Enough ids to look one up, and few enough for one line. */
const MAX_IDS_SHOWN = 4

const some = (ids: ReadonlyArray<string>): string =>
  ids.length <= MAX_IDS_SHOWN
    ? ids.join(", ")
    : `${ids.slice(0, MAX_IDS_SHOWN - 1).join(", ")} and ${ids.length - MAX_IDS_SHOWN + 1} more`

/** As in "Slurm job 412_0, 412_1". */
export const naming = (noun: string, ids: ReadonlyArray<string>): string => `${noun} ${some(ids)}`

const said = ({ state, reason }: Status): string => (reason ? `${state}: ${reason}` : state)

const span = (millis: number): string => Duration.format(Duration.millis(millis))

/** Completes "the job ...". */
export const faultText = (fault: Fault, status: Status, timing: Timing, url: string): string => {
  switch (fault) {
    case "stuck":
      return `will not run (${said(status)}), and was cancelled. Change what it asks for, or set \`patient\` to wait for it`
    case "ended":
      return `ended before it connected to ${url} (${said(status)})`
    case "queued too long":
      return `did not start in ${span(timing.queueMillis)} (${said(status)}), and was cancelled. Ask for less, or raise \`queueTimeout\``
    case "never connected":
      return (
        `ran for ${span(timing.startMillis)} and never connected to ${url}. ` +
        "If its machine cannot reach that address, set `advertise` or TUTTI_ADVERTISE; if it starts slowly, raise the manager's `startTimeout`"
      )
  }
}

const HINTS: ReadonlyArray<readonly [RegExp, string]> = [
  [
    /Failed to reserve virtual memory|Fatal process (OOM|out of memory)|Cannot allocate Wasm memory|failed to map segment|uv_thread_create/,
    "Node could not reserve address space, of which it needs far more than the memory that it uses. " +
      "Raise the job's limit on virtual memory (h_vmem, vmem or `ulimit -v`) to 4G or more for each worker",
  ],
  [
    /exec: .*not found|node: No such file or directory/,
    "Node was not found there. Set `node` to its path, or load it in the `prologue`",
  ],
  [
    /Cannot find module|can't cd to|cd: .*No such file/,
    "The program and its node_modules must be at the same path there, as on a shared file system",
  ],
  [
    /Unable to create step .*(busy|temporarily disabled)/,
    "Other steps hold the allocation's GPUs or CPUs. Ask for fewer workers, or set `overlap: true` among the options to share them",
  ],
]

/** Advice to append to an error, if the job's last output shows a known problem. */
export const hint = (output: string | undefined): string => {
  const cure = HINTS.find(([symptom]) => symptom.test(output ?? ""))?.[1]
  return cure === undefined ? "" : `. ${cure}`
}

export const statusLine = (noun: string, waiting: ReadonlyMap<JobId, Status>): string => {
  const byState = new Map<string, Array<JobId>>()
  for (const [id, status] of waiting) {
    const ids = byState.get(said(status)) ?? []
    ids.push(id)
    byState.set(said(status), ids)
  }
  return `Waiting for ${[...byState].map(([state, ids]) => `${naming(noun, ids)} (${state})`).join("; ")}`
}
