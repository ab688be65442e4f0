import { join } from "node:path"
import { expect } from "vitest"
import { test } from "../../transport-nats/test/rig.ts"
import { TRANSPORTS } from "./harness.ts"
import { expectWarnings } from "./warnings.ts"

test.for(TRANSPORTS)("on %s, a mistake that every worker makes is one warning", async (transport, { rig }) => {
  expectWarnings(/`retrys` of Task.make/, /`capcity` of Channel.make/, /`iten` of Channel.produce/)
  const argv = [process.execPath, join(import.meta.dirname, "modules/mistyped.js")]
  const program = rig.run(argv, { env: { TUTTI_TRANSPORT: transport } })
  expect(await program.exited).toBe(0)
  expect(program.output.trim().split("\n")).toHaveLength(3)
})
