/**
 * A transport whose workers share the controller's event loop, and whose batches arrive after a delay. Change `carry`
 * and `launch` to reach real ones. Batches must arrive once and in order, or their node must be reported as lost.
 */
import * as Effect from "effect/Effect"
import { type Batch, CONTROLLER, Ledger, type Port, Setting, type Transport, type WorkerId } from "tutti/plugin"

const settings = Setting.object({
  delayMillis: Setting.describe("How long each batch is on its way. Default: 1", Setting.integer(0)),
})

interface Station {
  receive?: (from: WorkerId, batch: Batch) => void
  ledger?: Ledger
  end?: () => void
}

const transport: Transport<Setting.Type<typeof settings>> = {
  settings,
  open: Effect.fnUntraced(function* ({ delayMillis = 1 }, context) {
    const stations = new Map<WorkerId, Station>()
    const carry = (arrive: () => void): void => void setTimeout(arrive, delayMillis)

    const portOf = (self: WorkerId, station: Station): Port => {
      stations.set(self, station)
      return {
        listen: (receive) => Object.assign(station, { receive }),
        send: (to, batch) => carry(() => stations.get(to)?.receive?.(self, batch)),
        signal: (to, signal, answer) =>
          carry(() => {
            const started = stations.get(to)?.ledger?.apply(self, signal)
            answer?.(started ?? signal[1])
          }),
        sharesMemory: () => false,
        forget: () => {},
      }
    }

    const start = (id: WorkerId): void => {
      const ledger = Ledger.make()
      const station: Station = { ledger }
      station.end = context.startWorker({ id, ledger, port: portOf(id, station), settings: context.workerSettings })
    }

    const stop = (id: WorkerId): void => {
      const { end, ledger } = stations.get(id) ?? {}
      stations.delete(id)
      end?.()
      carry(() => context.roster.lost(id, { reason: "was stopped", evidence: ledger?.evidence() }))
    }

    yield* Effect.addFinalizer(() => Effect.sync(() => stations.forEach(({ end }) => end?.())))
    return {
      port: portOf(CONTROLLER, {}),
      launch: (launch) =>
        Effect.sync(() => {
          for (let count = launch.count; count > 0; count--) start(context.roster.admit(launch))
          return "now" as const
        }),
      abandon: () => {},
      stop,
    }
  }),
}

export default transport
