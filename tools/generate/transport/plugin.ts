/**
 * A transport whose workers share the controller's event loop, and whose batches arrive after a delay. Change `carry`
 * and `launch` to reach real ones. Batches must arrive once and in order, or their node must be reported as lost.
 */
import * as Effect from "effect/Effect"
import {
  CONTROLLER,
  type FrameBatch,
  type Port,
  Setting,
  SharedProgress,
  type Transport,
  type WorkerId,
} from "tutti/plugin"

const settings = Setting.object({
  delayMillis: Setting.describe("How long each batch is on its way. Default: 1", Setting.integer(0)),
})

interface Peer {
  receive?: (from: WorkerId, batch: FrameBatch) => void
  progress?: SharedProgress
  end?: () => void
}

const transport: Transport<Setting.Type<typeof settings>> = {
  settings,
  open: Effect.fnUntraced(function* ({ delayMillis = 1 }, context) {
    const peers = new Map<WorkerId, Peer>()
    const carry = (arrive: () => void): void => void setTimeout(arrive, delayMillis)

    const portOf = (self: WorkerId, peer: Peer): Port => {
      peers.set(self, peer)
      return {
        listen: (receive) => Object.assign(peer, { receive }),
        send: (to, batch) => carry(() => peers.get(to)?.receive?.(self, batch)),
        signal: (to, signal, answer) =>
          carry(() => {
            const started = peers.get(to)?.progress?.apply(self, signal)
            answer?.(started ?? signal[1])
          }),
        sharesMemory: () => false,
        forget: () => {},
      }
    }

    const start = (id: WorkerId): void => {
      const progress = SharedProgress.make()
      const peer: Peer = { progress }
      peer.end = context.startWorker({ id, ledger: progress, port: portOf(id, peer), settings: context.workerSettings })
    }

    const stop = (id: WorkerId): void => {
      const { end, progress } = peers.get(id) ?? {}
      peers.delete(id)
      end?.()
      carry(() => context.roster.lost(id, { reason: "was stopped", evidence: progress?.evidence() }))
    }

    yield* Effect.addFinalizer(() => Effect.sync(() => peers.forEach(({ end }) => end?.())))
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
