/**
 * The controller's side of every transport whose workers live in hosts: it wires the relay, the registry and managers.
 */

import { randomBytes } from "node:crypto"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import {
  type ChosenManager,
  CONTROLLER,
  InvalidConfig,
  type Launch,
  type Launcher,
  LaunchFailed,
  type Network,
  Setting,
  type TransportContext,
  type WorkerId,
} from "tutti/plugin"
import type { Route } from "../Carrier.ts"
import type { ControllerCommand, ControllerEvent } from "../endpoint/ControllerEndpoint.ts"
import { defaultLiveness, type Liveness } from "../endpoint/FailureDetector.ts"
import { ownPlace, randomAddress } from "../endpoint/runEndpoint.ts"
import { hostArgv } from "../process/flags.ts"
import { whenFlushed } from "../process/flushed.ts"
import { within } from "../process/group.ts"
import { flagsForWorkers } from "../process/nodeFlags.ts"
import { StartDirectory } from "../process/StartDirectory.ts"
import { Relay } from "../relay/Relay.ts"
import { HostRegistry, hostHasLeft, isSelfStarted } from "./HostRegistry.ts"
import { OutputDrain } from "./OutputDrain.ts"

/** The settings of failure detection, which every transport with hosts has. */
export const livenessSettings = {
  silence: Setting.describe("A host that is silent for this long is lost. Default: 10 seconds.", Setting.duration),
}

/** The settings of direct links, which every transport with hosts has. */
export const directSettings = {
  direct: Setting.describe(
    "Lets two nodes that talk much open a socket of their own. With false, no node listens. Default: true.",
    Setting.boolean,
  ),
}

export interface NetworkOptions {
  /** How the controller connects. */
  readonly route: Route
  /** Where hosts connect, if that differs. */
  readonly hostUrl?: string | undefined
  readonly secretIsGenerated?: boolean | undefined
  /** Other programs can reach the same server, and so may take the same cluster name. */
  readonly isShared?: boolean | undefined
  /** A limit for the whole cluster, for when a server between its processes takes less than their own servers do. */
  readonly maxPacketBytes?: number | undefined
  readonly direct?: boolean | undefined
  readonly silence?: Duration.Input | undefined
  readonly downtime?: Duration.Input | undefined
  /** Fails for a manager whose hosts could not join. */
  vet(manager: ChosenManager): Effect.Effect<void, InvalidConfig>
}

/** With a shorter silence, an ordinary pause for garbage collection would get hosts declared lost. */
const MIN_SILENCE_MILLIS = 100

/** The longest that `setTimeout` can wait, which is 24 days. */
const MAX_TIMER_MILLIS = 2 ** 31 - 1

/** How long closing waits for every host's `farewell`. Only a frozen host takes longer. */
const FAREWELL_MILLIS = 1000

const readLiveness = ({ silence, downtime }: NetworkOptions): Liveness => {
  const millis = (input: Duration.Input) => Math.round(Math.min(Duration.toMillis(input), MAX_TIMER_MILLIS))
  return {
    silenceMillis: millis(silence ?? defaultLiveness.silenceMillis),
    downtimeMillis: millis(downtime ?? defaultLiveness.downtimeMillis),
  }
}

const after = (millis: number, action: () => void): (() => void) => {
  const timer = setTimeout(action, Math.min(millis, MAX_TIMER_MILLIS)).unref()
  return () => clearTimeout(timer)
}

/** Whether Tutti is bundled into the entry module. `import.meta` is empty in a CommonJS bundle. */
const isBundledIn = (entry: string): boolean => !import.meta.url || import.meta.filename === entry

const status = (message: string): void => void process.stderr.write(`${message}\n`)

/** A subprocess's output cannot be traced to one thread of its host. */
const prefix = (workers: ReadonlyArray<WorkerId>): string =>
  `From ${workers.length === 1 ? "worker" : "workers"} ${workers.join(", ")}: `

export const openNetwork = Effect.fnUntraced(function* (
  options: NetworkOptions,
  context: TransportContext,
): Effect.fn.Return<Network, InvalidConfig | LaunchFailed, Scope.Scope> {
  const { route, hostUrl: url = route.url, secretIsGenerated = false } = options
  const { cluster, secret } = route
  const { roster, entry, workerSettings } = context
  const liveness = readLiveness(options)
  if (liveness.silenceMillis < MIN_SILENCE_MILLIS)
    return yield* new InvalidConfig({
      message: `transport.silence must be at least ${MIN_SILENCE_MILLIS} ms, not ${liveness.silenceMillis}. A bare number is in milliseconds.`,
    })

  const silenceMillis = options.silence === undefined ? undefined : liveness.silenceMillis
  const programArgs = isBundledIn(entry) ? process.argv.slice(2) : []
  const start = new StartDirectory(process.cwd(), (message) => roster.warn(message))
  const controller = randomAddress()
  const program = options.isShared ? { place: ownPlace(), startedAt: Date.now() } : undefined
  /** For each `command`, how many of its workers share a machine. Replacements inherit the array, and so the count. */
  const sharers = new WeakMap<object, number>()
  const linkKey = options.direct === false ? undefined : randomBytes(32).toString("hex")
  const drain = new OutputDrain()
  const registry = new HostRegistry({
    roster,
    after,
    now: () => performance.now(),
    command: (command) => relay.command(command),
    welcome: (launch) => ({
      kind: "welcome",
      settings: workerSettings,
      argv: process.argv.slice(2),
      // A self-started host has its own command line, and may lack the files that our flags name.
      nodeFlags: launch ? flagsForWorkers().loaders : [],
      guest: launch?.command && { command: launch.command, sharers: sharers.get(launch.command) ?? 1 },
      linkKey,
    }),
    print: (stream, workers, lines) => {
      if (workerSettings.forwardOutput)
        process[stream].write(lines.map((line) => `${prefix(workers)}${line}\n`).join(""))
    },
    whenPrinted: (stream, done) => {
      const confirmed = drain.chunkArrived()
      whenFlushed(process[stream], () => {
        confirmed()
        done()
      })
    },
  })

  // Finalizers run backwards: hosts are dismissed, then the managers end what is left, and then the connection closes.
  let onClosed = (): void => {}
  const relay: Relay<ControllerEvent, ControllerCommand> = yield* Effect.acquireRelease(
    Effect.sync(
      () =>
        new Relay<ControllerEvent, ControllerCommand>(
          entry,
          { route, address: controller, liveness, program, maxPacketBytes: options.maxPacketBytes },
          {
            event: (event) =>
              event.kind === "closed" ? onClosed() : event.kind === "displaced" || registry.handle(event),
            warn: (message) => roster.warn(message),
            crashed: (reason) => registry.collapse(reason),
          },
        ),
    ),
    (relay) => Effect.promise(() => relay.shut()),
  )
  const failure = yield* Effect.promise(() => relay.dialled)
  if (failure !== null) return yield* new LaunchFailed({ message: failure })
  const managers = yield* Scope.fork(yield* Effect.scope)
  yield* Effect.addFinalizer(() =>
    Effect.promise(async () => {
      await drain.drained()
      relay.command({ kind: "close" })
      return within(FAREWELL_MILLIS, new Promise<void>((resolve) => (onClosed = resolve)))
    }),
  )

  const launchers = new Map<string, Launcher>()
  const opening = yield* Semaphore.make(1)
  const launcherOf = Effect.fnUntraced(function* (chosen: ChosenManager) {
    const key = JSON.stringify([chosen.kind, chosen.settings])
    const known = launchers.get(key)
    if (known) return known
    yield* options.vet(chosen)
    const warn = (message: string) => roster.warn(message)
    const opened = chosen.manager.open(chosen.settings, { url, cluster, secret, secretIsGenerated, warn, status })
    const launcher = yield* Scope.provide(opened, managers)
    launchers.set(key, launcher)
    return launcher
  }, opening.withPermit)

  const launch = Effect.fnUntraced(function* (launch: Launch) {
    if (isSelfStarted(launch)) {
      if (registry.refill(launch) === 0) return "now"
      return yield* hostHasLeft()
    }
    const chosen = yield* context.loadManager(launch.manager)
    const launcher = yield* launcherOf(chosen)
    if (registry.failure) return yield* registry.failure
    const workers = registry.refill(launch)
    if (workers === 0 && launch.count > 0) return "now"

    const tag = randomBytes(4).toString("hex")
    const order = registry.order(tag, launch, workers, chosen.manager.spansMachines)
    if (launch.command && !sharers.has(launch.command))
      sharers.set(launch.command, chosen.manager.spansMachines ? order.threads : launch.count)
    const placement = yield* launcher
      .launch({
        ...registry.reports(order),
        launch,
        tag,
        hosts: order.hosts,
        threads: order.threads,
        argv: hostArgv({
          entry,
          url,
          cluster,
          controller,
          tag,
          silenceMillis,
          nodeFlags: launch.nodeFlags,
          programArgs,
        }),
        env: launch.env ?? {},
        cwd: start.forLaunch(launch),
      })
      .pipe(Effect.onError(() => Effect.sync(() => order.abandon())))
    order.placed(placement)
    return placement.arrival
  })

  const port = relay.portFor(CONTROLLER, linkKey)
  return { port, launch, abandon: (launch) => registry.abandon(launch), stop: (worker) => registry.stop(worker) }
})
