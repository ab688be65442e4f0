import * as Effect from "effect/Effect"
import { type Options, Tutti } from "tutti"
import { file } from "tutti/store"
import { expect, test } from "vitest"
import { resolveConfig } from "../../src/config/resolve.ts"

/** Nothing is dialled, since each of these is refused first. */
const transport = { kind: "nats", url: "nats://127.0.0.1:1" }

test.each<[string, Options, RegExp]>([
  ["no transport", {}, /needs a NATS server that outlives every copy.*TUTTI_NATS_URL/],
  ["a private server", { transport: "nats" }, /needs a NATS server that outlives every copy/],
  ["a memory store", { transport, store: "memory" }, /the store "memory" ends with one process/],
  ["a store that is a value", { transport, store: file }, /cannot use a store that is given as a value/],
])("`replicated` with %s fails at the start, and says why", async (_, options, message) => {
  const refusal = { _tag: "InvalidConfig", message: expect.stringMatching(message) }
  await expect(Tutti.open({ ...options, replicated: true })).rejects.toMatchObject(refusal)
  await expect(Effect.runPromise(Tutti.settings({ ...options, replicated: true }))).rejects.toMatchObject(refusal)
})

test("TUTTI_REPLICATED is a switch", async () => {
  const read = (text: string) =>
    Effect.match(resolveConfig({}, { env: { TUTTI_REPLICATED: text }, cwd: import.meta.dirname }), {
      onSuccess: ({ replicated }) => replicated,
      onFailure: ({ message }) => message,
    })
  expect(await Effect.runPromise(Effect.forEach(["1", "True", "0", "false", "", "3"], read))).toEqual([
    true,
    true,
    false,
    false,
    false,
    expect.stringMatching(/TUTTI_REPLICATED: replicated must be true or false, not "3"/),
  ])
})
