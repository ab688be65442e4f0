import { Effect } from "effect"
import { expect } from "vitest"
import { exported, pathsOf } from "../../dashboard/test/collector.ts"
import { python } from "./declared.ts"
import { withPythonOnce } from "./rig.ts"

const SCRIPT = `
import tutti
with tutti.span("load", rows=3):
    try:
        with tutti.span("parse"):
            raise ValueError("bad row")
    except ValueError:
        pass
tutti.call("third", 3)
`

withPythonOnce("a trace continues in Python, and back in JavaScript", function* ({ pythons: [on], javascript }) {
  const spans = yield* exported(Effect.withSpan(python("exec(x)", SCRIPT, { on }), "root"))
  expect(pathsOf(spans)).toEqual([
    "root",
    `root > evaluate@${on}`,
    `root > evaluate@${on} > load@${on}`,
    `root > evaluate@${on} > load@${on} > parse@${on}`,
    `root > evaluate@${on} > third@${javascript}`,
  ])
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1)
  expect(spans.find(({ name }) => name === "parse").status.message).toBe("ValueError: bad row")
  expect(yield* python("exec(x)", SCRIPT, { on })).toBeNull()
})
