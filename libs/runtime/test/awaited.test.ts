import { Effect } from "effect"
import * as tutti from "tutti"
import * as data from "tutti/data"
import * as testing from "tutti/testing"
import { expect, test } from "vitest"

/** These start a cluster, and give no effect. */
const STARTERS = ["runMain", "runPromise", "runWorker", "open"]

/** An operation looks at its arguments only when it runs, so any will do. What throws at once gives no effect. */
const resultOf = (member) => {
  try {
    return typeof member === "function" ? member([], {}) : member
  } catch {
    return undefined
  }
}

const operations = Object.entries({ ...tutti, ...data, ...testing })
  .filter(([, module]) => typeof module === "object")
  .flatMap(([name, module]) =>
    Object.entries(module)
      .filter(([key]) => !STARTERS.includes(key) && key !== name)
      .map(([key, member]) => ({ name: `${name}.${key}`, effect: resultOf(member) })),
  )
  .filter(({ effect }) => Effect.isEffect(effect))

test("every public operation fails where it is awaited", async () => {
  const outcomes = await Promise.allSettled(operations.map(({ effect }) => effect))
  const silent = operations.filter((_, at) => !/An effect was awaited/.test(outcomes[at].reason?.message))
  expect(silent.map(({ name }) => name)).toEqual([])
  expect(operations.length).toBeGreaterThan(140)
})
