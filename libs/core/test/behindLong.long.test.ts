import { expect, test } from "vitest"
import { ISOLATED, openCluster } from "../../runtime/test/harness.ts"
import { everyFlood, NUMBERS } from "./modules/behindLong.js"

test.for(ISOLATED.filter((kind) => kind !== "threads"))(
  "on %s with no links, brief calls and asks are answered while a long one of the same code computes",
  async (kind, { signal }) => {
    const cluster = await openCluster({ transport: { kind, direct: false } })
    for (const answers of await cluster.run(everyFlood, signal).finally(cluster.close)) expect(answers).toEqual(NUMBERS)
  },
)
