/** Makes the same mistakes with options wherever it runs: as it is imported, in an effect, and in plain async code. */
import { Effect } from "effect"
import { Channel, Task, Tutti } from "tutti"

const inEffect = Task.make("inEffect", { retrys: 1 }, () => Effect.asVoid(Channel.make({ capcity: 1 })))

const inPromise = Task.make("inPromise", async () => {
  await Promise.resolve()
  Channel.produce(() => Effect.void, { iten: undefined })
})

const everywhereTwice = (task) => Effect.replicateEffect(Task.everywhere(task, undefined), 2)

Tutti.runMain(Effect.forEach([inEffect, inPromise], everywhereTwice), { workers: 2 })
