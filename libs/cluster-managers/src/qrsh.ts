/** Grid Engine, through one `qrsh` for each host. It writes no files. */
import { Setting } from "tutti/plugin"
import type { AttachedLauncher } from "./jobs/AttachedLauncher.ts"
import { attached } from "./jobs/attached.ts"
import { jobManager } from "./jobs/manager.ts"
import { clockSeconds } from "./jobs/notation.ts"
import { queueFields, resourceFlags } from "./jobs/settings.ts"
import { commandLine } from "./jobs/shell.ts"
import { qdel, qstat, request, requestFields } from "./sge.ts"

const settings = Setting.object({ ...queueFields, ...requestFields })

export type QrshSettings = Setting.Type<typeof settings>

const qrsh = (settings: QrshSettings): AttachedLauncher => ({
  noun: "Grid Engine job",
  arrival: "queued",
  idVariable: "$JOB_ID",
  attachments: ({ tag, hosts, threads }) =>
    Array.from({ length: hosts }, (_, index) => {
      const name = `tutti-${tag}-${index}`
      // `-now n` waits for a slot. `-verbose` tells the job's id, but only once it runs.
      const argv = ["qrsh", "-verbose", "-now", "n", ...request(settings, name, threads)]
      return { name, argv: (remote) => [...argv, commandLine(remote)] }
    }),
  queue: qstat,
  jobId: (line) => /Your (?:interactive )?job (\d+) /.exec(line)?.[1],
  cancel: qdel,
  wallSeconds: clockSeconds(
    /\b[hs]_rt=([\d:]+)/.exec([...resourceFlags(settings.resources), ...(settings.flags ?? [])].join(" "))?.[1],
  ),
})

export default jobManager({ settings, method: (settings) => attached(qrsh(settings), settings) })
