import { Effect } from "effect"
import * as tutti from "tutti"
import * as data from "tutti/data"
import * as testing from "tutti/testing"
import { expect, test, vi } from "vitest"

const AWAITED = /An effect was awaited/

const awaitAllTask = async (awaitAll) => await awaitAll()

/** These start a cluster, and give no effect. */
const STARTERS = ["runMain", "runPromise", "runWorker", "open", "attach"]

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

test("every public operation fails where it is awaited while an async body runs", async () => {
  const awaitAll = async () => await Promise.allSettled(operations.map(({ effect }) => effect))
  const inBody = Effect.flatMap(tutti.Task.portable(awaitAllTask), (work) => tutti.Task.applyAll(work, [awaitAll]))
  const [outcomes] = await tutti.Tutti.runPromise(inBody, { workers: 0 })
  const silent = operations.filter((_, at) => !AWAITED.test(outcomes[at].reason?.message))
  expect(silent.map(({ name }) => name)).toEqual([])
  expect(operations.length).toBeGreaterThan(140)
})

test("elsewhere, an async function may return an operation that is then run", async () => {
  const build = async () => tutti.Parallel.map([1, 2], (n) => 2 * n)
  expect(await tutti.Tutti.runPromise(Effect.flatten(Effect.promise(build)), { workers: 0 })).toEqual([2, 4])
})

test("elsewhere, an operation that is awaited and not run gets a warning", async () => {
  const warned = new Promise((resolve) =>
    vi.spyOn(console, "error").mockImplementationOnce((...parts) => resolve(parts)),
  )
  await tutti.Task.call((n) => n, 1)
  expect(String(await warned)).toMatch(AWAITED)
})
