import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { LaunchFailed, type Port, type WorkerId, type WorkerSettings } from "tutti/plugin"
import type { Address, Route } from "../Carrier.ts"
import { defaultLiveness, type Liveness } from "../endpoint/FailureDetector.ts"
import type { MemberCommand, MemberEvent } from "../endpoint/MemberEndpoint.ts"
import { ownPlace, printWarning, randomAddress } from "../endpoint/runEndpoint.ts"
import { Relay } from "./Relay.ts"

/** The membership of a client: a separate program that has joined a running cluster. */
export interface Attachment {
  readonly id: WorkerId
  readonly port: Port
  readonly settings: WorkerSettings
  /** Completes when it is no longer part of the cluster, with a reason that completes "this client ...". */
  readonly ended: Effect.Effect<string>
  /** Tells one listener why the cluster does not answer, when it stops, and `undefined` when it answers again. */
  watchContact(listener: (trouble: string | undefined) => void): void
  /** These three are for a replica. */
  readonly address: Address
  readonly linkKey: string | undefined
  command(command: MemberCommand): void
}

export interface AttachOptions {
  readonly entry: string
  readonly route: Route
  /** How long to look for a controller. Default: 10 seconds. */
  readonly patienceMillis?: number | undefined
  /** Takes a warning for this program's user. Default: it goes to stderr. */
  warn?(message: string): void
  /** Makes it a replica: a copy of the program in the replicated cluster that has this `run`. */
  readonly replica?:
    | { readonly run: string; readonly copy: string; readonly liveness: Liveness; order(message: unknown): void }
    | undefined
}

/** Joins a cluster as a client, and leaves it when the scope closes. */
export const attach = Effect.fnUntraced(function* ({
  entry,
  route,
  patienceMillis = defaultLiveness.silenceMillis,
  warn = printWarning,
  replica,
}: AttachOptions): Effect.fn.Return<Attachment, LaunchFailed, Scope.Scope> {
  const admitted = yield* Deferred.make<{ id: WorkerId; settings: WorkerSettings }, LaunchFailed>()
  const ended = yield* Deferred.make<string>()
  const end = (reason: string): void => {
    Deferred.doneUnsafe(
      admitted,
      Effect.fail(new LaunchFailed({ message: `This ${replica ? "copy" : "client"}, on ${route.url}, ${reason}.` })),
    )
    Deferred.doneUnsafe(ended, Effect.succeed(reason))
  }
  let settings: WorkerSettings | undefined
  let linkKey: string | undefined
  let onContact = (_trouble: string | undefined): void => {}
  const watchContact: Attachment["watchContact"] = (listener) => void (onContact = listener)
  const event = (event: MemberEvent): void => {
    if (event.kind === "contact") onContact(event.trouble)
    if (event.kind === "ended") end(event.ending.reason)
    if (event.kind !== "note") return
    if (event.note.kind === "order") replica?.order(event.note.message)
    if (event.note.kind === "welcome") ({ settings, linkKey } = event.note)
    if (event.note.kind === "start" && settings)
      Deferred.doneUnsafe(admitted, Effect.succeed({ id: event.note.worker, settings }))
  }
  const hello = { role: "client", threads: 0, place: ownPlace(), labels: [], copy: replica?.copy } as const
  const address = randomAddress()
  const joinRequest = { hello, patienceMillis, run: replica?.run }
  const data = { route, address, liveness: replica?.liveness ?? defaultLiveness, joinRequest }
  const relay = yield* Effect.acquireRelease(
    Effect.sync(
      () =>
        new Relay<MemberEvent, MemberCommand>(entry, data, {
          event,
          warn,
          crashed: (why) => end(`was cut off: ${why}`),
        }),
    ),
    (relay) =>
      Effect.promise(() => {
        relay.command({ kind: "leave", ending: { how: "dismissed", reason: "disconnected" } })
        return relay.shut()
      }),
  )
  const failure = yield* Effect.promise(() => relay.dialled)
  if (failure !== null) return yield* new LaunchFailed({ message: failure })
  const admission = yield* Deferred.await(admitted)
  const port = relay.portFor(admission.id, linkKey)
  return {
    ...admission,
    port,
    ended: Deferred.await(ended),
    watchContact,
    address,
    linkKey,
    command: (it) => relay.command(it),
  }
})
