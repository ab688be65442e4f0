import * as Effect from "effect/Effect"
import { CONTROLLER, type FrameBatch, type Network, Setting, type Transport, type WorkerId } from "tutti/plugin"
import { StartDirectory, ThreadGroup } from "#host/threads"
import { heapCheck, splitHeapFlag } from "./heap.ts"
import { refuseOptions } from "./refuse.ts"

const settings = Setting.object({
  maxHeapMb: Setting.describe(
    "The most heap that one worker may use, in MiB. Default: Node's own.",
    Setting.integer(16),
  ),
})

const stuck = (worker: WorkerId): string =>
  `Worker ${worker} has not ended: a thread cannot be ended inside a synchronous call to the system or to native code, such as \`execSync\`. The program waits for that call to return, and cannot exit before. Use the call's asynchronous form or its \`timeout\`, or the "processes" transport, which ends such a worker with its subprocesses.`

/** Each worker is a thread of the controller's process. */
export const threads: Transport<Setting.Type<typeof settings>> = {
  settings,
  open: Effect.fnUntraced(function* ({ maxHeapMb }, { roster, entry, workerSettings }) {
    let receive: (from: WorkerId, batch: FrameBatch) => void = () => {}
    const group = new ThreadGroup({
      entry,
      settings: workerSettings,
      isController: true,
      forward: (from, to, batch) => to === CONTROLLER && receive(from, batch),
      signal: (_from, _to, [, ticket], answer) => answer?.(ticket),
      exited: (worker, loss) => roster.lost(worker, loss),
      stuck: (worker) => roster.warn(stuck(worker)),
    })
    const warn = (message: string) => roster.warn(message)
    const checkHeap = heapCheck(warn)
    const start = new StartDirectory(process.cwd(), warn)
    yield* Effect.addFinalizer(() => Effect.promise(() => group.stopAll()))

    return {
      port: {
        listen: (listener) => {
          receive = listener
        },
        send: (to, batch) => group.send(CONTROLLER, to, batch),
        signal: (to, signal, answer) => {
          const started = group.signal(CONTROLLER, to, signal)
          if (answer) queueMicrotask(() => answer(started))
        },
        draftFor: (to) => group.draftFor(to),
        sharesMemory: () => true,
        forget: () => {},
      },
      launch: Effect.fnUntraced(function* (launch) {
        yield* refuseOptions("threads", launch, ["cwd"])
        const guest = launch.command && { command: launch.command, sharers: Math.max(launch.count, group.size) }
        const directory = start.forLaunch(launch)
        const options = { env: launch.env, maxHeapMb, guest, directory, ...splitHeapFlag(launch.nodeFlags) }
        checkHeap(options)
        for (let started = 0; started < launch.count; started++) {
          const id = roster.admit(launch)
          try {
            group.start(id, options)
          } catch (error) {
            roster.lost(id, { reason: `could not be made (${error})` })
          }
        }
        return "now" as const
      }),
      abandon: () => {},
      stop: (worker) => void group.stop(worker),
    } satisfies Network
  }),
}
