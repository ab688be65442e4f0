import { Effect } from "effect"
import { Actor, Cluster, Task } from "tutti"
import { Setting } from "tutti/plugin"

export const Tally = Actor.make("tally", () =>
  Effect.map(Actor.state(0), (total) => ({ add: (n) => total.update((sum) => sum + n) })),
)

export const addByValue = Task.make("addByValue", () =>
  Cluster.add(1, { manager: { settings: Setting.object({}), spansMachines: false, open: () => Effect.never } }),
)
