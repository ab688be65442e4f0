/** The candidate thread of a simulated replica: the real election, network and coordinator. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { type SideRecords, StoreFailed } from "tutti/plugin"
import { awaitTerm, type CoordinatorOptions, LEASE_SILENCES, startCoordinator } from "#core/replicas"
import type { Term } from "#core/wire"
import type { Address } from "#host"
import { CoordinatorEndpoint, TermNetwork } from "#host/replicas"
import type { Process } from "./Process.ts"
import type { Simulation } from "./Simulation.ts"
import type { Thread } from "./Thread.ts"
import { MAX_PACKET_BYTES } from "./Wire.ts"

export interface CandidateSettings
  extends Pick<CoordinatorOptions<never>, "limits" | "replace" | "startTimeoutMillis"> {
  readonly process: Process
  /** What its copy calls itself. */
  readonly copy: string
}

const OUT_OF_REACH = Effect.suspend(() => Effect.fail(new StoreFailed({ message: "The store is out of reach." })))

export class Candidate {
  /** That of the term that it serves, if any. It may have been deposed and not know it. */
  epoch: number | undefined
  readonly #simulation: Simulation
  readonly #settings: CandidateSettings
  readonly #thread: Thread
  readonly #fiber: Fiber.Fiber<unknown>
  #present: { readonly address: Address; readonly endpoint: CoordinatorEndpoint } | undefined

  constructor(simulation: Simulation, settings: CandidateSettings) {
    this.#simulation = simulation
    this.#settings = settings
    this.#thread = settings.process.own(simulation.newThread())
    const life = Effect.andThen(Effect.yieldNow, Effect.forever(Effect.scoped(this.#serveOneTerm)))
    this.#fiber = simulation.fork(this.#thread, Effect.orDie(life))
  }

  /** Gives up the lease, and ends. The replica that was at `address` has left. */
  stop(address: Address | undefined, done: () => void): void {
    this.#thread.post(() => {
      const exit = { reason: "has left" }
      if (address !== undefined) this.#present?.endpoint.command({ kind: "expel", address, exit, dismissed: true })
      this.#fiber.addObserver(done)
      this.#fiber.interruptUnsafe()
    })
  }

  kill(): void {
    const { process } = this.#settings
    this.epoch = undefined
    process.kill(this.#thread)
    if (this.#present) process.unplug(this.#present.address)
  }

  readonly #serveOneTerm = Effect.gen({ self: this }, function* () {
    const { wire, storage, settings } = this.#simulation
    const { process, copy } = this.#settings
    const thread = this.#thread
    const address = this.#simulation.newAddress()
    let onFailure = (): void => {}
    const failed = Effect.callback<void>((resume) => {
      onFailure = () => thread.post(() => resume(Effect.void))
    })
    const endpoint = new CoordinatorEndpoint(
      {
        address,
        maxPacketBytes: MAX_PACKET_BYTES,
        transmit: (to, parts) => wire.transmit(address, to, parts),
        emit: ({ kind }) => kind === "failed" && onFailure(),
      },
      settings.liveness,
    )
    this.#present = { address, endpoint }
    process.plug(address, { loop: thread, endpoint, isDiscoverable: true })
    yield* Effect.addFinalizer(() => Effect.sync(() => process.unplug(address)))

    const { side } = yield* Effect.flatMap(storage.loadStore("memory"), (it) => it.open({}, { warn: () => {} }))
    const election = awaitTerm({
      side: this.#throughNetwork(side!),
      holder: copy,
      run: `run of ${copy}`,
      leaseMillis: LEASE_SILENCES * settings.liveness.silenceMillis,
      isReachable: () => endpoint.isReachable,
      warn: () => {},
    })
    const hold = Effect.flatMap(Effect.provideService(election, Clock.Clock, this.#restingClock()), (term) =>
      this.#serve(term, address, endpoint),
    )
    yield* Effect.raceFirst(hold, failed)
  })

  readonly #serve = Effect.fnUntraced(
    { self: this },
    function* (term: Term, address: Address, endpoint: CoordinatorEndpoint) {
      const simulation = this.#simulation
      const thread = this.#thread
      const platform = simulation.platformOf(thread, address)
      const settings = { ...simulation.settings.workerSettings, isReplicated: true }
      const io = {
        term,
        welcome: { kind: "welcome", settings, argv: [], nodeFlags: [] },
        now: platform.now,
        after: platform.after,
        defer: platform.defer,
      } as const
      this.epoch = term.epoch
      simulation.epochs.set(address, term.epoch)
      yield* Effect.addFinalizer(() => Effect.sync(() => (this.epoch = undefined)))
      yield* startCoordinator({
        ...this.#settings,
        term,
        platform,
        store: { kind: "memory", settings: {} },
        openNetwork: (roster) => Effect.sync(() => new TermNetwork(endpoint, { ...io, roster })),
      })
      yield* term.deposed
    },
  )

  /** A copy that is cut off from everything is cut off from the lease. A failure keeps the election awake, to try again. */
  #throughNetwork(side: SideRecords): SideRecords {
    const { wire, isolated } = this.#simulation
    const reach = <A>(step: Effect.Effect<A, StoreFailed>) =>
      Effect.suspend(() => (isolated.has(this.#settings.process) ? OUT_OF_REACH : step)).pipe(
        Effect.tapError(() => Effect.sync(() => wire.disturb())),
        Effect.provideService(Clock.Clock, this.#thread.clock),
      )
    return {
      ...side,
      read: (...place) => reach(side.read(...place)),
      swap: (...change) => reach(side.swap(...change)),
    }
  }

  /** Looks at the lease and renewals of it rest with the heartbeats, so that an idle hour stays free. */
  #restingClock(): Clock.Clock {
    const thread = this.#thread
    const awake = Effect.callback<void>((resume) =>
      Effect.sync(this.#simulation.wire.whenAwake(() => thread.post(() => resume(Effect.void)))),
    )
    return { ...thread.clock, sleep: (duration) => Effect.andThen(thread.clock.sleep(duration), awake) }
  }
}
