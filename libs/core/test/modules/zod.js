import * as Effect from "effect/Effect"
import { Actor, Channel, Task } from "tutti"
import * as z from "zod"

export const Order = z.object({ item: z.string().trim(), count: z.int().positive().default(1) })

export const order = Task.make("order", { input: Order }, (it) => it)
export const lengthOf = Task.make("lengthOf", { input: z.string().transform((text) => text.length) }, (n) => n)
export const halve = Task.make("halve", { output: z.int() }, (n) => n / 2)
export const doubled = Task.make("doubled", { output: z.number().transform((n) => 2 * n) }, (n) => n)
export const slow = Task.make("slow", { input: z.string().refine(async () => true) }, (text) => text)

export const countTo = Task.make("countTo", { item: z.int().max(2) }, function* (last) {
  for (let n = 1; n <= last; n++) yield n
})

export const refuse = Task.make("refuse", { error: z.object({ code: z.literal("sold out") }) }, (code) =>
  Effect.fail({ code }),
)

export const putInto = Task.make("putInto", ({ channel, item }) => Channel.put(channel, item))

export const Basket = Actor.make(
  "basket",
  { args: z.string().min(2), messages: { add: Order }, replies: { count: z.int().max(9) } },
  () =>
    Effect.map(Actor.state([], { schema: z.array(Order) }), (orders) => ({
      add: (it) => orders.update((all) => [...all, it]),
      addUnchecked: (it) => orders.update((all) => [...all, it]),
      count: () => orders.get().reduce((sum, { count }) => sum + count, 0),
    })),
)
