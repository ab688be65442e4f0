import { Effect } from "effect"
import { Task } from "tutti"
import { TestCluster } from "tutti/testing"

export const computing = Task.make("computing", (millis) => TestCluster.compute(millis))

export const callingOthers = Task.make("callingOthers", (count) =>
  Effect.forEach(Array(count).fill(1), (millis) => Task.call(computing, millis)),
)
