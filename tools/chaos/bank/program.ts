/** One run of the bank. It audits what the run before has left, and then makes transfers until it is killed. */
import * as Effect from "effect/Effect"
import { Tutti } from "tutti"
import { arrived, audit, transfer } from "./Bank.ts"
import { type Accepted, BATCH, type Shift } from "./protocol.ts"

const { options, first, accepted, isLast }: Shift = JSON.parse(process.argv[2]!)

const sendBatch = (from: number) =>
  Effect.forEach(
    Array.from({ length: BATCH }, (_, at) => from + at),
    (serial) =>
      Effect.map(transfer(serial), (reply) =>
        console.log(JSON.stringify({ kind: "accepted", serial, reply } satisfies Accepted)),
      ),
    { concurrency: 8 },
  )

const program = Effect.gen(function* () {
  yield* arrived(accepted)
  if (first > 0) yield* sendBatch(first - BATCH)
  yield* audit(first)
  if (!isLast) yield* Effect.andThen(sendBatch(first), Effect.never)
})

Tutti.runMain(program, options)
