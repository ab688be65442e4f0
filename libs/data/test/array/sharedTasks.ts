import * as Effect from "effect/Effect"
import { Task } from "tutti"
import { SharedArray } from "tutti/data"

export const sign = Task.make("shared/sign", (array: Int32Array, { worker }) =>
  Effect.map(SharedArray.localRange(array.length), ({ start, end }) => void array.fill(worker, start, end)),
)

export const rangeOf = Task.make("shared/rangeOf", ({ length, on }) => SharedArray.localRange(length, { on }))

/** With a `gate`, it waits for the other thread, so that the two really contend. */
export const addMany = Task.make("shared/addMany", ({ arrays, times, gate }) => {
  if (gate && Atomics.add(gate, 0, 1) === 0) Atomics.wait(gate, 0, 1)
  if (gate) Atomics.notify(gate, 0)
  for (let i = 0; i < times; i++) for (const array of arrays) SharedArray.add(array, 1, 2)
})
