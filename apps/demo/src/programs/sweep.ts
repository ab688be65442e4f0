/** A grid of parameters, a row for each task: which throw lands nearest the target? Progress comes through a channel. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import { Channel, Parallel, Task } from "tutti"
import type { MapSettings } from "../MapSettings.ts"

const steps = (first: number, last: number) =>
  Array.from({ length: 100 }, (_, index) => first + ((last - first) * index) / 99)

const DEGREES = steps(5, 85)
const METRES_PER_SECOND = steps(10, 60)
const TARGET_METRES = 80

/** How far a ball flies against the air's drag. */
const distance = (degrees: number, speed: number): number => {
  const [gravity, drag, seconds] = [9.81, 0.005, 0.001]
  const angle = (degrees * Math.PI) / 180
  const ball = { x: 0, y: 0, across: speed * Math.cos(angle), up: speed * Math.sin(angle) }
  while (ball.y >= 0) {
    const slowing = drag * Math.sqrt(ball.across * ball.across + ball.up * ball.up)
    ball.across -= slowing * ball.across * seconds
    ball.up -= (gravity + slowing * ball.up) * seconds
    ball.x += ball.across * seconds
    ball.y += ball.up * seconds
  }
  return ball.x
}

interface Throw {
  readonly degrees: number
  readonly speed: number
  readonly miss: number
}

const closer = (a: Throw, b: Throw): Throw => (b.miss < a.miss ? b : a)

const bestAt = (degrees: number): Throw =>
  METRES_PER_SECOND.map((speed) => ({
    degrees,
    speed,
    miss: Math.abs(distance(degrees, speed) - TARGET_METRES),
  })).reduce(closer)

const tryRow = Task.make(
  "sweep.row",
  async ({ degrees, progress }: { degrees: number; progress?: Channel.Channel<number> }) => {
    const best = bestAt(degrees)
    await progress?.put(METRES_PER_SECOND.length)
    return best
  },
)

/** For the service, whose checkpoints cannot hold a channel. */
export const bestThrow = (options: MapSettings) =>
  Effect.map(
    Parallel.map(
      DEGREES.map((degrees) => ({ degrees })),
      tryRow,
      options,
    ),
    (rows) => rows.reduce(closer),
  )

export const sweep = Effect.gen(function* () {
  const progress = yield* Channel.make<number>({ capacity: 16 })
  const sweeping = yield* Effect.forkScoped(
    Parallel.map(
      DEGREES.map((degrees) => ({ degrees, progress })),
      tryRow,
    ),
  )
  yield* Channel.bind(progress, sweeping)

  const total = DEGREES.length * METRES_PER_SECOND.length
  let done = 0
  yield* Stream.runForEach(Channel.toStream(progress), (cells) =>
    Effect.sync(() => {
      done += cells
      if (done % (total / 10) === 0) console.error(`${done} of ${total}`)
    }),
  )

  const best = (yield* Fiber.join(sweeping)).reduce(closer)
  console.log(
    `${best.degrees.toFixed(1)}° at ${best.speed.toFixed(1)} m/s lands ${best.miss.toFixed(3)} m from ${TARGET_METRES} m`,
  )
})
