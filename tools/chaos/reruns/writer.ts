/** One run of a program with durable state. Its argument is its options, and it does as its stdin says. */
import { createInterface } from "node:readline"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Actor, Tutti } from "tutti"
import { Register } from "../Register.ts"
import type { Answer, Order } from "./protocol.ts"

const obey = (order: Order) => {
  if (order.kind === "exit") return process.exit(0)
  const { key } = order
  const { ask } = Actor.entity(Register, key)
  const answer = Effect.match(order.kind === "read" ? ask.read() : ask.swap(order), {
    onSuccess: (held): Answer => ({ kind: "held", key, held }),
    onFailure: ({ _tag, message }): Answer => ({ kind: "failed", key, tag: _tag, message }),
  })
  return Effect.map(answer, (it) => console.log(JSON.stringify(it)))
}

const orders = Stream.suspend(() => Stream.fromAsyncIterable(createInterface({ input: process.stdin }), String))

Tutti.runMain(
  Stream.runDrain(
    Stream.mapEffect(orders, (line) => obey(JSON.parse(line)), { concurrency: "unbounded", unordered: true }),
  ),
  JSON.parse(process.argv[2]!),
)
