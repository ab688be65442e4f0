import { join } from "node:path"
import { expect } from "vitest"
import { test } from "../../transport-nats/test/rig.ts"

test("far more keys and checkpoints than the process may open files are used at once", async ({ rig }) => {
  const program = [process.execPath, join(import.meta.dirname, "crowd.js"), rig.directory, "400"]
  const crowd = rig.run(["sh", "-c", 'ulimit -n 128 && exec "$@"', "sh", ...program])
  expect([await crowd.exited, crowd.output]).toEqual([0, "400 values, 800 results\n"])
})
