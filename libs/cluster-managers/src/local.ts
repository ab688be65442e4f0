import * as Effect from "effect/Effect"
import { type HostOrder, type Manager, type Placement, Setting } from "tutti/plugin"
import { HostProcess, readHostFlags } from "#host"

/** Far longer than a start takes on a busy machine with a slow file system. */
const START_MILLIS = 120_000

/** Starts hosts as children of the controller, which is their supervisor too. */
export const local: Manager<object> = {
  settings: Setting.object({}),
  spansMachines: false,
  open: Effect.fnUntraced(function* (_settings, { secret }) {
    /** Each host that is running, and whether it has joined. */
    const running = new Map<HostProcess, boolean>()
    yield* Effect.addFinalizer(() =>
      Effect.promise(() => {
        for (const [host, hasJoined] of running) if (!hasJoined) host.kill()
        return Promise.all(Array.from(running.keys(), (host) => host.reap()))
      }),
    )

    const start = (order: HostOrder, index: number): HostProcess => {
      const { entry, nodeFlags, programArgs, brief, replica } = readHostFlags([...order.argv, `--index=${index}`])
      const late = setTimeout(() => {
        // If the controller was busy, the message that the host has joined may still be queued. Let that be handled
        // first.
        setImmediate(() => {
          if (running.get(host) !== false) return
          order.exited(index, { reason: `did not join within ${START_MILLIS / 1000} s` })
          host.kill()
        })
      }, START_MILLIS)
      const host = new HostProcess({
        entry,
        nodeFlags,
        programArgs,
        brief: { ...brief(secret), parent: replica },
        env: order.env,
        cwd: order.cwd,
        output: (stream, lines) => {
          for (const line of lines) order.output(index, stream, line)
        },
      })
      running.set(host, false)
      void host.outcome.then((exit) => {
        clearTimeout(late)
        running.delete(host)
        order.exited(index, exit)
      })
      return host
    }

    const launch = (order: HostOrder): Placement => {
      const hosts = Array.from({ length: order.hosts }, (_, index) => start(order, index))
      return {
        arrival: "now",
        joined: (index) => {
          const host = hosts[index]
          if (host && running.has(host)) running.set(host, true)
        },
        left: (index, how) => (how === "lost" ? hosts[index]?.kill() : void hosts[index]?.reap()),
        abandon: () => {
          for (const host of hosts) if (running.get(host) === false) host.kill()
        },
      }
    }
    return { launch: (order) => Effect.sync(() => launch(order)) }
  }),
}
