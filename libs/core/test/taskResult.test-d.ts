import { Effect } from "effect"
import { Task } from "tutti"
import { expectTypeOf, test } from "vitest"

test("a plain body may give a union, and an effect cannot pass for a plain result", () => {
  const either = Task.make("either", (n: number) => (n > 0 ? n : String(n)))
  expectTypeOf(either).toEqualTypeOf<Task.Task<number, string | number>>()
  // @ts-expect-error The error is not declared.
  Task.make("undeclared", () => Effect.fail("no"))
})
