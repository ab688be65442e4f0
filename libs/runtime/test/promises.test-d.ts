import { Effect } from "effect"
import { Actor, Task, type Tutti } from "tutti"
import { expectTypeOf, test } from "vitest"

declare const cluster: Tutti.OpenCluster

test("promises keep the types of work and of handlers", () => {
  const length = Task.make("length", (text: string) => text.length)
  expectTypeOf(cluster.call(length, "a")).toEqualTypeOf<Promise<number>>()
  expectTypeOf(cluster.map([1], async (n) => String(n))).toEqualTypeOf<Promise<Array<string>>>()
  // @ts-expect-error The input is of the wrong type.
  cluster.call(length, 1)
  const Counter = Actor.make("counter", (_key: string) => ({
    add: (n: number) => Effect.succeed(n),
    name: async () => "",
  }))
  const counter = cluster.entity(Counter, "a")
  expectTypeOf(counter.ask.add).toEqualTypeOf<(n: number) => Promise<number>>()
  expectTypeOf(counter.ask.name()).toEqualTypeOf<Promise<string>>()
  expectTypeOf(counter.tell.add(1)).toEqualTypeOf<Promise<void>>()
})
