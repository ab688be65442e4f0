/** Runs of the bank on one store. Each is killed amid its transfers, and the next repeats them. */
import { join } from "node:path"
import type { Rig } from "../../../libs/transport-nats/test/processes.ts"
import { startPostgres } from "../../postgresServer.ts"
import { Dice } from "../Dice.ts"
import { listen, within } from "../listen.ts"
import { HANG_MILLIS } from "../protocol.ts"
import { type Accepted, BATCH, type Shift } from "./protocol.ts"

/** Each starts what it needs, and gives the settings. */
export const BANK_STORES = {
  file: async (rig) => ({ dir: join(rig.directory, "state") }),
  jetstream: async (rig) => ({ url: (await rig.server(`jetstream { store_dir: "${rig.directory}" }`)).url }),
  postgres: async (rig) => {
    const { url, close } = await startPostgres()
    rig.defer(close)
    return { url }
  },
} satisfies Record<string, (rig: Rig) => Promise<object>>

export interface BankOptions {
  readonly seed: number
  readonly store: keyof typeof BANK_STORES
  /** Of the runs that are killed. */
  readonly transports: ReadonlyArray<string>
  log(line: string): void
}

/** Gives the number of transfers, or rejects at the first thing that is wrong. All that it starts ends with the rig. */
export const playBank = async (rig: Rig, { seed, store: kind, transports, log }: BankOptions): Promise<number> => {
  const dice = new Dice(seed, `bank on ${kind}`)
  const store = { kind, ...(await BANK_STORES[kind](rig)) }
  const replies = new Map<number, Accepted["reply"]>()
  const problems: Array<string> = []
  for (const [run, transport] of [...transports, "in-process"].entries()) {
    const isLast = run === transports.length
    const first = run * BATCH
    const killAt = first + dice.between(1, BATCH - 10)
    log(`the bank on the ${kind} store, on ${transport}: ${isLast ? "the last audit" : `SIGKILL at ${killAt}`}`)
    const shift: Shift = { options: { transport, workers: 2, store }, first, accepted: replies.size, isLast }
    const node = [process.execPath, "--import", import.meta.resolve("tsx"), join(import.meta.dirname, "program.ts")]
    // A run that is killed cannot remove its temporary files.
    const child = rig.run([...node, JSON.stringify(shift)], { env: { TMPDIR: rig.directory } })
    const hear = ({ serial, reply }: Accepted): void => {
      if (replies.has(serial) && replies.get(serial) !== reply)
        problems.push(`Transfer ${serial} was answered with ${replies.get(serial)}, and its repeat with ${reply}.`)
      replies.set(serial, reply)
      if (serial >= killAt) child.process.kill("SIGKILL")
    }
    listen(child, hear, log)
    const exit = await within(HANG_MILLIS, "A run of the bank had not ended", child.exited)
    if (exit !== (isLast ? 0 : "SIGKILL")) problems.push(`A run of the bank failed (${exit}).`)
    if (problems.length > 0) throw new Error(problems.join("\n"))
  }
  return replies.size
}
