/** The GPUs that a process may use. */

import { execFile } from "node:child_process"
import type { Inventory } from "#core"

/** A driver that is not kept loaded takes some seconds to answer. One that takes longer than this is broken. */
const PATIENCE_MILLIS = 30_000

/** A line for each device that this process can reach. A machine with no such program, or no driver, has none. */
export const listDevices = (): Promise<string> =>
  new Promise((resolve) =>
    execFile(
      "nvidia-smi",
      ["--query-gpu=index,uuid", "--format=csv,noheader"],
      { env: process.env, timeout: PATIENCE_MILLIS, killSignal: "SIGKILL" },
      (error, stdout) => resolve(error ? "" : stdout),
    ),
  )

/** As CUDA reads the variable: up to the first entry that names no device, such as "-1" or Slurm's "NoDevFiles". */
const visibleNames = (visible: string): Array<string> => {
  const names = visible.split(",").map((name) => name.trim())
  const end = names.findIndex((name) => !/^(\d+$|GPU-|MIG-)/.test(name))
  return [...new Set(end < 0 ? names : names.slice(0, end))]
}

/**
 * Those that `CUDA_VISIBLE_DEVICES` names or, without it, all that are listed. Two jobs on a machine may each have a
 * device 0, so a device goes by its UUID where that is known, and otherwise by its name within the `job`.
 */
export const gpusOf = (
  listing: string,
  visible: string | undefined,
  machine: string,
  job: string,
): Inventory["gpus"] => {
  const listed = listing.split("\n").flatMap((line) => {
    const index = /\d+/.exec(line)?.[0]
    return index === undefined ? [] : [{ index, uuid: /GPU-[\w-]+/.exec(line)?.[0] }]
  })
  const names = visible === undefined ? listed.map(({ index }) => index) : visibleNames(visible)
  return names.map((name) => {
    const known = listed.find(
      ({ index, uuid }) => index === name || (name.startsWith("GPU-") && uuid?.startsWith(name)),
    )
    return { name, id: `gpu ${machine} ${known?.uuid ?? `${job} ${name}`}` }
  })
}
