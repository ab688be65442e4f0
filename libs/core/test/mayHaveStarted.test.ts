import { expect, test } from "vitest"
import { mayHaveStarted } from "../src/rpc/mayHaveStarted.ts"
import { trailOf } from "../src/rpc/SharedProgress.ts"

const call = (ticket, sender = 2) => ({ sender, ticket })

const message = (requestId, target = 7) => ({ sender: 2, target, requestId })

const crashRecord = { callers: 4, started: [[2, 5]], trails: [[trailOf(2, 7), 5]] }

test.each([
  ["a call, with nothing known", call(1), {}],
  ["a call at the cursor", call(5), { cursor: 5 }],
  ["the last call that a record shows", call(5), { crashRecord }],
  ["a call whose sender a record has no room for", call(1, 4), { crashRecord }],
  ["a call on a worker whose actors have departed", call(1), { hasDeparted: true }],
  ["a message, with nothing known", message(1), {}],
  ["a message at its trail's mark", message(5), { crashRecord }],
  ["a message, by a record with no trails", message(6), { crashRecord: { callers: 4, started: [] } }],
])("%s may have started", (_, work, progress) => {
  expect(mayHaveStarted(work, progress)).toBe(true)
})

test.each([
  ["a call past the cursor", call(6), { cursor: 5 }],
  ["a call past a cursor that has wrapped around", call(2 ** 32 + 6), { cursor: 5 }],
  ["a call past the last that a record shows", call(6), { crashRecord }],
  ["a call whose sender had started none", call(1, 3), { crashRecord }],
  ["a message past its trail's mark", message(6), { crashRecord }],
  ["a message on an unmarked trail", message(1, 8), { crashRecord }],
  ["a message that a departed worker did not answer", message(5), { crashRecord, hasDeparted: true }],
])("%s has not started", (_, work, progress) => {
  expect(mayHaveStarted(work, progress)).toBe(false)
})
