/** Joins a simulated cluster as a client or a replica. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { LaunchFailed } from "tutti/plugin"
import { type Attachment, type JoinRequest, type MemberCommand, MemberEndpoint, type MemberEvent } from "#host"
import type { Process } from "./Process.ts"
import { Relay } from "./Relay.ts"
import type { Simulation } from "./Simulation.ts"
import type { Thread } from "./Thread.ts"

export interface Applicant extends Omit<JoinRequest, "hello"> {
  readonly process: Process
  readonly thread: Thread
  /** These two make it a replica. */
  readonly copy?: string
  order?(message: unknown): void
}

/** Closing the scope leaves the cluster. */
export const attach = Effect.fnUntraced(function* (
  simulation: Simulation,
  { process, thread, copy, order, ...joinRequest }: Applicant,
): Effect.fn.Return<Omit<Attachment, "linkKey">, LaunchFailed, Scope.Scope> {
  const admitted = Deferred.makeUnsafe<Pick<Attachment, "id" | "settings">, LaunchFailed>()
  const ended = Deferred.makeUnsafe<string>()
  let settings: Attachment["settings"] | undefined
  let onContact = (_trouble: string | undefined): void => {}
  const hear = (event: MemberEvent): void => {
    if (event.kind === "contact") onContact(event.trouble)
    if (event.kind === "ended") {
      const { reason } = event.ending
      Deferred.doneUnsafe(admitted, Effect.fail(new LaunchFailed({ message: `This program ${reason}.` })))
      Deferred.doneUnsafe(ended, Effect.succeed(reason))
    }
    if (event.kind !== "note") return
    const { note } = event
    if (note.kind === "order") order?.(note.message)
    if (note.kind === "welcome") settings = note.settings
    if (note.kind === "start") Deferred.doneUnsafe(admitted, Effect.succeed({ id: note.worker, settings: settings! }))
  }
  const address = simulation.newAddress()
  const hello = { role: "client", threads: 0, place: `simulated program ${address}`, labels: [], copy } as const
  const relay = new Relay<MemberEvent, MemberCommand>(simulation, {
    process,
    address,
    thread,
    hear,
    build: (io) => new MemberEndpoint(io, { ...joinRequest, hello }),
  })
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      relay.command({ kind: "leave", ending: { how: "dismissed", reason: "disconnected" } })
      relay.shut()
    }),
  )
  const admission = yield* Deferred.await(admitted)
  simulation.started.push(admission.id)
  return {
    ...admission,
    address,
    port: relay.portFor(admission.id),
    ended: Deferred.await(ended),
    watchContact: (listener) => void (onContact = listener),
    command: (command) => relay.command(command),
  }
})
