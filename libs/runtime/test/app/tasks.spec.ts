import { Task, Tutti } from "tutti"
import { expect, test } from "vitest"
import { cubeOnThread } from "./tasks"

test("a task of a TypeScript module runs on a thread", { timeout: 60_000 }, async () => {
  expect(await Tutti.runPromise(Task.call(cubeOnThread, 3), { workers: 1 })).toEqual({ cube: 27, isMainThread: false })
})
