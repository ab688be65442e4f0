import { expect, onTestFinished, test } from "vitest"
import { freshClone, INSTALL_TIMEOUT_MILLIS } from "../../libs/runtime/test/installedApp.ts"

test("in a fresh clone, npm start --silent installs, builds, and prints only the JSON", {
  timeout: INSTALL_TIMEOUT_MILLIS,
}, async () => {
  const clone = await freshClone()
  onTestFinished(() => clone.remove())
  const { stdout, stderr } = await clone.run(["npm", "start", "--silent", "--", "histogram", "apps/demo/src", "--json"])
  expect(Object.keys(JSON.parse(stdout))).toEqual(["files", "symbols", "top"])
  expect(stderr).toBe("")
  expect((await clone.run(["npm", "start"])).stdout).toContain("█")
})
