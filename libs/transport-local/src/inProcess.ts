import * as Effect from "effect/Effect"
import {
  CONTROLLER,
  type FrameBatch,
  type Network,
  type Port,
  Setting,
  SharedProgress,
  type Transport,
  type WorkerId,
} from "tutti/plugin"
import { refuseOptions } from "./refuse.ts"

/** Every node shares the controller's event loop. Values pass through the codec all the same. */
export const inProcess: Transport<object> = {
  settings: Setting.object({}),
  open: Effect.fnUntraced(function* (_settings, { roster, workerSettings, startWorker }) {
    const listeners = new Map<WorkerId, (from: WorkerId, batch: FrameBatch) => void>()
    const workers = new Map<WorkerId, { readonly progress: SharedProgress; readonly end: () => void }>()

    const portOf = (self: WorkerId): Port => ({
      listen: (receive) => void listeners.set(self, receive),
      send: (to, batch) => void setImmediate(() => listeners.get(to)?.(self, batch)),
      signal: (to, signal, answer) => {
        const started = workers.get(to)?.progress.apply(self, signal) ?? signal[1]
        if (answer) queueMicrotask(() => answer(started))
      },
      sharesMemory: () => true,
      forget: () => {},
    })

    const stop = (id: WorkerId): void => {
      const worker = workers.get(id)
      if (!worker) return
      workers.delete(id)
      listeners.delete(id)
      worker.end()
      setImmediate(() => roster.lost(id, { reason: "was stopped", evidence: worker.progress.evidence() }))
    }
    yield* Effect.addFinalizer(() => Effect.sync(() => workers.forEach((_, id) => stop(id))))

    return {
      port: portOf(CONTROLLER),
      launch: Effect.fnUntraced(function* (launch) {
        yield* refuseOptions("in-process", launch, ["cwd", "command", "env", "nodeFlags"])
        for (let started = 0; started < launch.count; started++) {
          const id = roster.admit(launch)
          const progress = SharedProgress.make()
          workers.set(id, {
            progress,
            end: startWorker({ id, port: portOf(id), ledger: progress, settings: workerSettings }),
          })
        }
        return "now" as const
      }),
      abandon: () => {},
      stop,
    } satisfies Network
  }),
}
