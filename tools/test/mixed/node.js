/**
 * A controller or a client, of whichever Tutti it lies beside: `node.js controller|client OPTIONS`. Each line of stdin
 * is `[id, scenario, input]`, and is answered by a line with that id.
 */
import { createInterface } from "node:readline"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Tutti } from "tutti"
import { scenarios } from "./scenarios.js"

const [role, options] = process.argv.slice(2)

const answer = (line) => {
  const [id, name, input] = JSON.parse(line)
  return Effect.scoped(scenarios[name](input)).pipe(
    Effect.catchCause((cause) => Effect.succeed({ failed: Cause.pretty(cause) })),
    Effect.map((result) => console.log(`answer ${id}: ${JSON.stringify(result ?? null)}`)),
  )
}

const lines = Stream.suspend(() =>
  Stream.fromAsyncIterable(createInterface({ input: process.stdin }), (error) => new Cause.UnknownError(error)),
)

const layer = (role === "client" ? Tutti.connect : Tutti.layer)(JSON.parse(options))

await Effect.runPromise(Effect.provide(Stream.runForEach(lines, answer), layer))
