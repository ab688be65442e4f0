import { expect, test } from "vitest"
import { SharedProgress } from "../src/rpc/SharedProgress.ts"

test.for([
  ["an old worker of replicas serves a late client", 2, 3_000_000, true],
  ["a late worker serves an old caller", 100_000, 2, false],
  ["a late worker serves a later client", 100_000, 150_000, false],
] as const)("calls can be recalled, and are in the crash record, where %s", ([, worker, caller, isReplicated]) => {
  const parent = SharedProgress.forWorker(worker, isReplicated)
  const own = new SharedProgress(parent.memory)
  expect(own.claim(caller, 1)).toBe(true)
  own.begin(caller, 1)
  expect([parent.apply(caller, ["recall", 2]), own.claim(caller, 2)]).toEqual([1, false])
  expect(parent.evidence().started).toEqual([[caller, 1]])
})
