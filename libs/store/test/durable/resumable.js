import * as Effect from "effect/Effect"
import { Parallel, Tutti } from "tutti"
import { slowSquare } from "./checkpointTasks.js"

const [checkpoint, count] = process.argv.slice(2)
const items = Array.from({ length: Number(count) }, (_, n) => n)

Tutti.runMain(
  Effect.map(Parallel.map(items, slowSquare, { checkpoint }), (squares) =>
    console.log(`right: ${squares.length === items.length && squares.every((square, n) => square === n * n)}`),
  ),
  { workers: 2 },
)
