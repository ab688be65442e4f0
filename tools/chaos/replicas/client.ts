/** The client, which outlasts every copy. At the end it reads the counters that the copies have left. */
import assert from "node:assert/strict"
import { readFileSync } from "node:fs"
import { Effect } from "effect"
import { Actor, Tutti } from "tutti"
import { HANG_MILLIS, type Plan } from "../protocol.ts"
import { runAndReport } from "../runAndReport.ts"
import { Counter, clientLoads, reportIds } from "./loads.ts"

const plan: Plan = JSON.parse(process.argv[2]!)
const countsFile = process.argv[3]!

/** The ask that was under way when a copy was killed may have counted too. */
const checkCount = Effect.fnUntraced(function* ([key, acknowledged]: [string, number]) {
  const count = yield* Actor.entity(Counter, key).ask.count()
  assert.ok(
    [0, 1].includes(count - acknowledged),
    `${key} was told of ${acknowledged} asks, and its counter holds ${count}.`,
  )
})

const program = Effect.gen(function* () {
  yield* reportIds
  yield* runAndReport(clientLoads, plan)
  const counts: Array<[string, number]> = JSON.parse(readFileSync(countsFile, "utf8"))
  yield* Effect.forEach(counts, checkCount)
})

await Effect.runPromise(Effect.provide(Effect.scoped(program), Tutti.connect({ url: plan.url, downtime: HANG_MILLIS })))
