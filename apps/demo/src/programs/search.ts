/** A search with no end of its own. A timeout or a key interrupts it, and that reaches the workers' loops. */
import * as Effect from "effect/Effect"
import { Channel, Task } from "tutti"

const DIMENSIONS = 200
const TRIES_PER_ROUND = 5000

interface Spot {
  readonly point: ReadonlyArray<number>
  readonly height: number
}

/** Rastrigin's function: countless dips, of which the lowest is 0, at the origin. */
const spotAt = (point: ReadonlyArray<number>): Spot => ({
  point,
  height: point.reduce((total, x) => total + x * x + 10 - 10 * Math.cos(2 * Math.PI * x), 0),
})

const descend = Task.make("search.descend", ({ from, step }: { from: Spot; step: number }, { stopped }) => {
  let best = from
  for (let tries = 0; tries < TRIES_PER_ROUND && !stopped(); tries++) {
    const axis = Math.floor(Math.random() * DIMENSIONS)
    const next = spotAt(best.point.with(axis, best.point[axis]! + step * (2 * Math.random() - 1)))
    if (next.height < best.height) best = next
  }
  return best
})

/** What is typed, as it is typed. */
const keyboard = Effect.gen(function* () {
  const { stdin } = process
  yield* Effect.acquireRelease(
    Effect.sync(() => stdin.isTTY && stdin.setRawMode(true)),
    () => Effect.sync(() => (stdin.isTTY ? stdin.setRawMode(false) : stdin).destroy()),
  )
  return yield* Channel.fromStream<string>(stdin.setEncoding("utf8"))
})

export const search = Effect.fnUntraced(function* (options: { seconds: number }) {
  let best = spotAt(Array<number>(DIMENSIONS).fill(4))
  let step = 0.5
  const say = (news: string) => console.log(`${news}: best ${best.height.toFixed(4)}, step ${step}`)

  const round = Effect.gen(function* () {
    for (const found of yield* Task.everywhere(descend, { from: best, step }))
      if (found.height < best.height) best = found
  })

  const keys = yield* keyboard
  const steer = Effect.gen(function* () {
    while (true) {
      for (const key of yield* Channel.take(keys)) {
        if (key === "q") return "stopped"
        // A terminal in raw mode passes Ctrl-C on as a key.
        if (key === "\x03") process.kill(process.pid, "SIGINT")
        if (key !== "w" && key !== "n") continue
        step *= key === "w" ? 2 : 0.5
        say("steered")
      }
    }
  }).pipe(Effect.catchTag("ChannelClosed", () => Effect.never))

  console.error("Keys: w takes wider steps, n takes narrower ones, q stops.")
  say("start")
  yield* Effect.sync(() => say("so far")).pipe(Effect.delay("1 second"), Effect.forever, Effect.forkScoped)
  const timeBox = Effect.as(Effect.sleep(options.seconds * 1000), "time is up")
  say(yield* Effect.raceAllFirst([Effect.forever(round), steer, timeBox]))
})
