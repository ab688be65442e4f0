import { Effect } from "effect"
import { Actor, type Channel, Task } from "tutti"
import { cubeOf } from "./lib/maths.ts"

export const cube = Task.make("cube", (n: number) => cubeOf(n))

export const explode = Task.make("explode", (): number => {
  throw new RangeError("boom")
})

export const exit = Task.make("exit", (): void => process.exit(3))

export const greet = Task.make("greet", () => console.log("hello from a worker"))

export const spin = Task.make("spin", async (begun: Channel.Channel<number>, { stopped }) => {
  await begun.put(1)
  while (!stopped());
})

/** Enough calls between two workers for them to open a direct link. */
export const chat = Task.make("chat", async (on: number, { run }) => {
  let sum = 0
  for (let n = 0; n < 2000; n++) sum += await run(Task.call(cube, 1, { on }))
  return sum
})

export const Account = Actor.make("account", (_key: string) =>
  Effect.map(Actor.state(0), (balance) => ({ deposit: (amount: number) => balance.update((n) => n + amount) })),
)
