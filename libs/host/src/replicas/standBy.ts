/** A candidate's side of the host layer: an endpoint on a real carrier, and the network of the term that it may win. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { LaunchFailed, type WorkerSettings } from "tutti/plugin"
import type { CoordinatorNetwork, CoordinatorRoster, Term } from "#core/wire"
import { type Address, DISCOVERY_ADDRESS, type Dial, messageOf, type Route } from "../Carrier.ts"
import { newLinkKey } from "../controller/launchers.ts"
import { after } from "../controller/network.ts"
import { SURVEY_ANSWER_MILLIS } from "../endpoint/discovery.ts"
import type { Liveness } from "../endpoint/FailureDetector.ts"
import { ownPlace, randomAddress, runEndpoint } from "../endpoint/runEndpoint.ts"
import { type CandidateEvent, CoordinatorEndpoint } from "./CoordinatorEndpoint.ts"
import { TermNetwork } from "./TermNetwork.ts"

/** It is plain data. */
export interface CandidateSettings {
  readonly route: Route
  readonly liveness: Liveness
  readonly maxPacketBytes?: number | undefined
  readonly direct?: boolean | undefined
  readonly workerSettings: WorkerSettings
}

/** Another program's controller, or a coordinator, under the cluster's name. */
export type Sighting = Extract<CandidateEvent, { kind: "sighted" }>["other"]

export interface CandidateListener {
  warn(message: string): void
  /** While leading, it has met a controller that started earlier, and is no coordinator of its own run. */
  outranked(by: Sighting): void
}

export interface Candidate {
  /** Asks who else uses the cluster's name. */
  readonly survey: Effect.Effect<ReadonlyArray<Sighting>>
  /** Completes if the carrier fails for good, with a clause that says why. */
  readonly failed: Effect.Effect<string>
  isReachable(): boolean
  beginTerm(term: Term, roster: CoordinatorRoster): CoordinatorNetwork
  /** A process is known to have left. */
  strikeOff(address: Address): void
}

/** Listens at a new address, which serves one term, until the scope closes. */
export const standBy = Effect.fnUntraced(function* (
  dial: Dial,
  { workerSettings, ...settings }: CandidateSettings,
  listener: CandidateListener,
): Effect.fn.Return<Candidate, LaunchFailed, Scope.Scope> {
  const { route, liveness } = settings
  const failed = yield* Deferred.make<string>()
  const program = { place: ownPlace(), startedAt: Date.now() }
  const sightings: Array<Sighting> = []
  let isLeading = false
  const emit = (event: CandidateEvent): void => {
    if (event.kind === "failed") Deferred.doneUnsafe(failed, Effect.succeed(event.reason))
    else if (!isLeading) sightings.push(event.other)
    else if ((event.other.program?.startedAt ?? 0) <= program.startedAt) listener.outranked(event.other)
  }
  const running = () =>
    runEndpoint({
      ...settings,
      dial,
      address: randomAddress(),
      aliases: [DISCOVERY_ADDRESS],
      silenceMillis: liveness.silenceMillis,
      warn: listener.warn,
      build: (io) => new CoordinatorEndpoint({ ...io, emit }, liveness, program),
      // The endpoint has these from its term's network.
      deliver: () => {},
      signal: () => 0,
      emit: () => {},
    })
  const { endpoint } = yield* Effect.acquireRelease(
    Effect.tryPromise({ try: running, catch: (error) => new LaunchFailed({ message: messageOf(error) }) }),
    ({ close }) => Effect.promise(close),
  )

  const beginTerm = (term: Term, roster: CoordinatorRoster): CoordinatorNetwork => {
    isLeading = true
    // A coordinator could end before it has shown a worker's output, so a host that joined by itself keeps its own.
    const forSelfStarted = { ...workerSettings, isReplicated: true, forwardOutput: false, keepsOutput: true }
    const argv = process.argv.slice(2)
    const welcome = {
      kind: "welcome",
      settings: forSelfStarted,
      argv,
      nodeFlags: [],
      linkKey: newLinkKey(settings),
    } as const
    const now = () => performance.now()
    const network = new TermNetwork(endpoint, { term, roster, welcome, now, after, defer: setImmediate })
    return Object.assign(network, { broker: { ...route, hostUrl: route.url } })
  }
  return {
    survey: Effect.as(
      Effect.andThen(
        Effect.sync(() => endpoint.survey()),
        Effect.sleep(SURVEY_ANSWER_MILLIS),
      ),
      sightings,
    ),
    failed: Deferred.await(failed),
    isReachable: () => endpoint.isReachable,
    beginTerm,
    strikeOff: (address) => endpoint.command({ kind: "expel", address, exit: { reason: "has left" }, dismissed: true }),
  }
})
