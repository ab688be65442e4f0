import { expect, test } from "vitest"
import { allowWarnings, WORKER_LOST } from "../../libs/runtime/test/warnings.ts"
import { Rig } from "../../libs/transport-nats/test/processes.ts"
import { BATCH } from "../chaos/bank/protocol.ts"
import { BANK_STORES, type BankOptions, playBank } from "../chaos/bank/series.ts"

// A program may see its children killed just before it is.
allowWarnings(WORKER_LOST)

const transports = ["threads", "processes"]

test.for(Object.keys(BANK_STORES) as Array<BankOptions["store"]>)(
  "on the %s store, each transfer takes effect once, though its program is killed in the middle",
  { timeout: 240_000 },
  async (store) => {
    const rig = new Rig()
    const made = playBank(rig, { seed: 1, store, transports, log: console.log }).finally(() => rig.close())
    expect(await made).toBe(transports.length * BATCH)
  },
)
