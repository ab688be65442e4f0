/** A generator through a rendezvous: each put waits for its take, so the endless loop runs only as far as it is read. */
import * as Effect from "effect/Effect"
import { Channel, Task } from "tutti"

const generate = Task.make("fibonacci.generate", async (numbers: Channel.Channel<bigint>) => {
  for (let [current, next] = [0n, 1n]; ; [current, next] = [next, current + next]) await numbers.put(current)
})

export const fibonacci = Effect.fnUntraced(function* (count: number) {
  // The producer ends with the program's scope. If it fails first, so does the next take.
  const numbers = yield* Channel.produce((channel: Channel.Channel<bigint>) => Task.call(generate, channel))
  for (let taken = 0; taken < count; taken++) console.log(String(yield* Channel.take(numbers)))
})
