/** `#transport-nats/gateway`: a NATS service that answers plain requests with JSON. */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { InvalidConfig, LaunchFailed } from "tutti/plugin"
import { messageOf } from "#host/carrier"
import { routeTo } from "../access.ts"
import { connect, explain, type NatsConnection, subscriptionsProblem } from "../connection.ts"
import { announce } from "./discovery.ts"
import { GatewayConnection } from "./GatewayConnection.ts"
import { print, writer } from "./json.ts"
import type { Feed, Offer } from "./Offer.ts"
import { Refusal } from "./Refusal.ts"
import { type Report, RequestHandler } from "./RequestHandler.ts"
import { complete, type GatewaySettings, problemOf, settings, tokenProblem } from "./settings.ts"

export type { AnyCodec, DurableRequest, Offer, ServiceEndpoint } from "./Offer.ts"
export type { GatewaySettings }

// The name of the first release.

/** @deprecated Use `ServiceEndpoint`. */
export type { ServiceEndpoint as Endpoint } from "./Offer.ts"

/** A gateway that is answering. */
export interface Gateway {
  /** The subjects on which it answers or publishes. */
  readonly subjects: ReadonlyArray<string>
  /** Waits for as long as it serves, and fails if the server turns it away for good. */
  readonly forever: Effect.Effect<never, LaunchFailed>
}

/** The client's send buffer has no bound, so a feed waits for the server after each this many bytes. */
const UNFLUSHED_BYTES = 256 * 1024

/** How long closing waits for the last replies to leave. It is reached only while the server is down. */
const CLOSE_MILLIS = 1000

/** The client allows two unanswered pings, so it drops an unresponsive server after half a minute. */
const PING_MILLIS = 10_000

/**
 * Waits for a round trip to the server. A connection that drops meanwhile is ignored here, since `watch` reports it.
 */
const flush = (nats: NatsConnection) => Effect.promise(() => nats.flush().catch(() => {}))

const offersProblem = (offers: Readonly<Record<string, Offer<unknown>>>): string | undefined => {
  if (Object.keys(offers ?? {}).length === 0) return "The gateway has nothing to offer. List it after the settings."
  return Object.entries(offers)
    .flatMap(([name, offer]) =>
      Array.isArray(offer?.endpoints)
        ? [
            tokenProblem("An offer's name", name),
            ...offer.endpoints.map(({ part }) =>
              part === undefined ? part : tokenProblem("An offered handler", part),
            ),
          ]
        : `The offer "${name}" must come from Gateway.task, actor, entities, inbound or outbound.`,
    )
    .find((problem) => problem !== undefined)
}

/** A message with no schema reaches its handler as the client sent it, where a throw crashes the actor for every client. */
const warnOfUnchecked = (connection: GatewayConnection, offers: Readonly<Record<string, Offer<unknown>>>): void => {
  for (const [name, { endpoints }] of Object.entries(offers))
    for (const { part, input } of endpoints)
      if (part !== undefined && !input)
        connection.warn(
          `offers the handler "${part}" of "${name}" with no schema, so it gets whatever a client sends. Give it one in the actor's \`messages\`: Schema.Undefined, if it takes no message.`,
        )
}

const watch = async (connection: GatewayConnection, forbidden: Array<string>, onError: () => void): Promise<void> => {
  let isUp = true
  for await (const { type, permissionContext: denied } of connection.nats.status()) {
    // Each redial that a server turns away is reported as one more disconnection.
    if (type === "disconnect" && isUp)
      connection.warn("lost its NATS server, and is dialling again. What it sends meanwhile is lost.")
    if (type === "disconnect" || type === "reconnect") isUp = type === "reconnect"
    else if (denied?.operation === "subscription") forbidden.push(denied.subject)
    else if (type === "error") onError()
    if (denied)
      connection.tally(
        "was denied a subject by the server",
        `Allow its user the ${denied.operation} on ${denied.subject}.`,
      )
  }
}

const publishFeed = Effect.fnUntraced(function* <R>(
  connection: GatewayConnection,
  subject: string,
  feed: Feed<R>,
  report: Report,
) {
  const take = yield* Effect.mapError(
    feed.open,
    (cause) => new LaunchFailed({ message: `The gateway cannot subscribe for ${subject}: ${messageOf(cause)}`, cause }),
  )
  const write = writer(feed.item)
  let unflushed = 0
  const publish = (item: unknown) => {
    try {
      const json = print(write(item))
      connection.send(subject, json)
      unflushed += subject.length + json.length
    } catch (error) {
      connection.tally(`dropped an item for ${subject}`, report(error instanceof Refusal ? error.cause : error))
    }
    if (unflushed < UNFLUSHED_BYTES) return Effect.void
    unflushed = 0
    return flush(connection.nats)
  }
  yield* Effect.forever(Effect.flatMap(take, publish)).pipe(
    Effect.catchCause((cause) =>
      Effect.sync(() => {
        if (!Cause.hasInterruptsOnly(cause))
          connection.warn(`stopped publishing ${subject}: ${report(Cause.squash(cause))}`)
      }),
    ),
    Effect.forkScoped,
  )
})

/** Opens a feed as one of a group, which is named after where its items are published. */
export type InGroup = <A, E, R>(group: string, open: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/** Answers until the scope closes. It has subscribed to everything when this completes. */
export const serve = Effect.fnUntraced(function* <R>(
  given: GatewaySettings,
  offers: Readonly<Record<string, Offer<R>>>,
  report: Report,
  inGroup: InGroup = (_group, open) => open,
): Effect.fn.Return<Gateway, InvalidConfig | LaunchFailed, R | Scope.Scope> {
  const problem = settings.problem(given, "gateway") ?? problemOf(complete(given)) ?? offersProblem(offers)
  if (problem !== undefined) return yield* new InvalidConfig({ message: problem })
  const chosen = complete(given)
  const who = `The gateway "${chosen.name}"`
  const route = yield* Effect.try({
    try: () => routeTo(given),
    catch: (error) => new InvalidConfig({ message: messageOf(error) }),
  })
  const nats = yield* Effect.acquireRelease(
    Effect.tryPromise({
      try: () => connect(route, { name: `tutti gateway ${chosen.name}`, pingInterval: PING_MILLIS }),
      catch: (error) => new LaunchFailed({ message: `${who} cannot start. ${messageOf(error)}` }),
    }),
    (open) =>
      Effect.andThen(
        Effect.timeoutOption(flush(open), CLOSE_MILLIS),
        Effect.promise(() => open.close()),
      ),
  )
  const run = Effect.runForkWith(yield* Effect.context<never>())
  const connection = new GatewayConnection(
    nats,
    chosen.inboxes,
    (message) => void run(Effect.logWarning(`${who} ${message}`)),
  )
  const forbidden: Array<string> = []
  const ended = yield* Deferred.make<never, LaunchFailed>()
  let hasStarted = false
  // After a redial the server may take only some of the subjects. Discovery would go on listing them all.
  void watch(connection, forbidden, () => {
    if (hasStarted && subscriptionsProblem(route.url, nats)) void nats.close()
  })
  void nats.closed().then((error) => {
    const shortage = hasStarted ? subscriptionsProblem(route.url, nats) : undefined
    const reason = error ? explain(route.url, error) : shortage
    if (reason === undefined) return void run(Deferred.interrupt(ended))
    const why = `has stopped: ${reason}.`
    connection.warn(why)
    run(Deferred.fail(ended, new LaunchFailed({ message: `${who} ${why}` })))
  })

  const feeds: Array<string> = []
  for (const [name, { feed }] of Object.entries(offers)) {
    if (!feed) continue
    feeds.push(`${chosen.name}.${name}`)
    const open = inGroup(`${route.url} ${chosen.name}.${name}`, feed.open)
    yield* publishFeed(connection, `${chosen.name}.${name}`, { ...feed, open }, report)
  }
  const requests = yield* FiberSet.make()
  const handler = new RequestHandler<R>(connection, chosen, yield* FiberSet.runtime(requests)<R>(), report)
  const finish = Effect.andThen(
    Effect.promise(() => connection.stopListening()),
    FiberSet.awaitEmpty(requests),
  )
  yield* Effect.addFinalizer(() => Effect.timeoutOption(finish, chosen.grace))
  const endpointStats = Object.entries(offers).flatMap(([name, { kind, endpoints }]) =>
    endpoints.map((it) => handler.open(it.part === undefined ? [name] : [name, it.part], kind, it)),
  )
  announce(connection, chosen, endpointStats, feeds)
  // The second round trip gives `watch` time to read the refusals that came before the first one's answer.
  yield* Effect.andThen(flush(nats), flush(nats))
  if (forbidden.length > 0)
    return yield* new LaunchFailed({
      message: `${who} cannot start. The NATS server at ${route.url} does not let its user subscribe to ${forbidden.join(", ")}.`,
    })
  const shortage = subscriptionsProblem(route.url, nats)
  if (shortage !== undefined)
    return yield* new LaunchFailed({
      message: `${who} cannot start: ${shortage}. The gateway needs ${connection.subscriptionCount}, with those of discovery.`,
    })
  hasStarted = true
  warnOfUnchecked(connection, offers)
  return { subjects: [...endpointStats.map(({ subject }) => subject), ...feeds], forever: Deferred.await(ended) }
})
