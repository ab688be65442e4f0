import { Actor, Channel, Task, Topic } from "tutti"
import { expectTypeOf, test } from "vitest"
import * as z from "zod"

test("a zod schema gives its type, and must agree with the body", () => {
  const size = Task.make("size", { input: z.object({ text: z.string() }) }, ({ text }) => text.length)
  expectTypeOf<NonNullable<typeof size._types>>().parameter(0).toEqualTypeOf<{ text: string }>()
  // @ts-expect-error The body gives text.
  Task.make("wrong", { output: z.number() }, (_: number) => "seven")
  expectTypeOf(Topic.make("news", z.string())).toExtend<Topic.Topic<string>>()
  Channel.make({ item: z.int() })
  Actor.make("counter", { messages: { add: z.number() } }, () => ({ add: (n: number) => n }))
  // @ts-expect-error The handler takes a number.
  Actor.make("counter", { messages: { add: z.string() } }, () => ({ add: (n: number) => n }))
})
