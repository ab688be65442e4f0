import { Effect, Exit, Scope } from "effect"
import { expect, test, vi } from "vitest"
import { Controller } from "../../src/control/Controller.ts"

test("a coordinator that is deposed amid a launch does not report that launch as failed", async () => {
  const node = {
    isClosed: false,
    scope: Scope.makeUnsafe(),
    platform: { host: "here", pid: 1 },
    fork: Effect.runFork,
    now: () => 0,
    after: () => () => {},
    get: () => ({ apply() {} }),
  }
  const controller = new Controller(node)
  const launch = vi.fn(() => Effect.never)
  const failed = vi.spyOn(controller, "failed").mockImplementation(() => {})
  controller.network = { launch }
  controller.start({ load: [], term: { epoch: 1, run: "run", lastId: 1 }, startTimeoutMillis: 5000 })
  controller.request({ type: "launch", launch: { count: 1 } }, { reply() {}, fail() {} })
  expect(launch).toHaveBeenCalledOnce()

  node.isClosed = true
  await Effect.runPromise(Scope.close(node.scope, Exit.void))
  expect(failed).not.toHaveBeenCalled()
})
