/** Offers chosen tasks, actors and topics to any NATS client, as requests and replies in JSON. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import {
  type InvalidConfig,
  InvalidValue,
  type LaunchFailed,
  type OptionNames,
  operation,
  warnOfUnknownOptions,
} from "tutti/plugin"
import {
  Actor,
  CALL_OPTIONS,
  Channel,
  type Cluster,
  Job,
  report,
  SUBSCRIBE_OPTIONS,
  SubscriberGroup,
  Task,
  Topic,
  type Work,
} from "#core"
import type * as Service from "#transport-nats/gateway"
import { importWithRequire } from "./importWithRequire.ts"

/** One thing that a gateway offers. Its subject is the gateway's name, a dot, and the key under which it is listed. */
export type Offer = Service.Offer<Cluster.Cluster>

/** A gateway that is answering. */
export type Gateway = Service.Gateway

/** The gateway's name, its NATS server and login, and its bounds. */
export type Settings = Service.GatewaySettings

/** How the durable messages of an offer's clients are kept and retried. */
export type DurableOptions = Pick<Actor.DurableOptions, "remember" | "retry">

const DURABLE_OPTIONS: OptionNames<DurableOptions> = { remember: true, retry: { times: true, backoff: true } }

/** The names of the handlers that clients may ask. No other can be reached. */
type Listed<H> = ReadonlyArray<keyof Actor.Ref<H>["ask"] & string>

/** What definitions hold beyond their public types. */
interface Described {
  readonly input?: Service.AnyCodec
  readonly output?: Service.AnyCodec
  readonly error?: Service.AnyCodec
  readonly args?: Service.AnyCodec
  readonly item?: Service.AnyCodec
  readonly messages?: Readonly<Record<string, Service.AnyCodec>>
  readonly replies?: Readonly<Record<string, Service.AnyCodec>>
}

const described = (what: string, definition: { readonly name: string }): Described => {
  if (typeof definition?.name === "string") return definition as Described
  throw new InvalidValue({ message: `The first argument of Gateway.${what}.` })
}

/** Warns of unknown options and leaves them out, so that the function which gets the rest does not warn again. */
const onlyKnown = <Options extends object>(
  caller: string,
  options: Options | undefined,
  names: OptionNames<Options>,
) => {
  warnOfUnknownOptions(caller, options, names)
  const known = (Object.keys(names) as Array<keyof Options>).filter((name) => typeof names[name] !== "string")
  return options && (Object.fromEntries(known.map((name) => [name, options[name]])) as Options)
}

/** A request is the input of one call, and the reply is its result. A durable request makes a job. */
export const task = <I, A, E = never>(work: Work<I, A, E>, options?: Task.CallOptions & DurableOptions): Offer => {
  const { input, output, error } = described("task must be a task or a function", work)
  const known = onlyKnown("Gateway.task", options, { ...CALL_OPTIONS, ...DURABLE_OPTIONS })
  const { remember: _remember, retry: _retry, ...ofCalls } = known ?? {}
  const task = work as Task.Task<I, A, E>
  const endpoint: Service.ServiceEndpoint<Cluster.Cluster> = {
    input,
    output,
    error,
    run: (value) => Task.call(work, value as I, ofCalls),
    runDurably(value, _key, request) {
      if (request.action === "cancel") return Job.cancel(Job.find(task, request.id))
      const { action, ...given } = request
      const enqueued = Job.enqueue(task, value as I, { ...known, ...given })
      return action === "tell" ? Effect.asVoid(enqueued) : Effect.flatMap(enqueued, Job.result)
    },
  }
  return { kind: "task", endpoints: [endpoint] }
}

const asking = (
  { messages = {}, replies = {}, error }: Described,
  handlers: ReadonlyArray<string>,
  refFor: (key: string) => Actor.AnyRef,
  options: DurableOptions | undefined,
): Array<Service.ServiceEndpoint<Cluster.Cluster>> => {
  if (!Array.isArray(handlers) || handlers.length === 0)
    throw new InvalidValue({ message: 'List the handlers that clients may ask, as in ["add", "total"].' })
  type Askers = Record<string, (message: unknown) => Effect.Effect<unknown, unknown, Cluster.Cluster>>
  return Array.from(new Set(handlers), (part) => ({
    part,
    input: Object.hasOwn(messages, part) ? messages[part] : undefined,
    output: Object.hasOwn(replies, part) ? replies[part] : undefined,
    error,
    run: (message, key) => (refFor(key).ask as Askers)[part]!(message),
    runDurably(message, key, request) {
      if (request.action === "cancel") return Actor.cancel(refFor(key), request.id)
      const { action, ...given } = request
      const durable = Actor.durable(refFor(key) as Actor.Ref<unknown>, { ...options, ...given })
      return (durable[action] as Askers)[part]!(message)
    },
  }))
}

/** A request on `SUBJECT.HANDLER` asks that handler of one running actor. */
export const actor = <H>(
  definition: Actor.Actor<never, H, unknown>,
  ref: Actor.Ref<NoInfer<H>, unknown>,
  handlers: Listed<NoInfer<H>>,
  options?: DurableOptions,
): Offer => {
  const schemas = described("actor must be the actor's definition", definition)
  const known = onlyKnown("Gateway.actor", options, DURABLE_OPTIONS)
  return { kind: "actor", endpoints: asking(schemas, handlers, () => ref, known) }
}

/** A request on `SUBJECT.HANDLER.KEY` asks that handler of the entity with that key. */
export const entities = <H>(
  definition: Actor.Actor<string, H, unknown>,
  handlers: Listed<NoInfer<H>>,
  options?: DurableOptions,
): Offer => {
  const schemas = described("entities must be the actor's definition", definition)
  const known = onlyKnown("Gateway.entities", options, DURABLE_OPTIONS)
  const endpoints = asking(schemas, handlers, (key) => Actor.entity(definition, key), known)
  return { kind: "entity", endpoints: endpoints.map((it) => ({ ...it, isKeyed: true, key: schemas.args })) }
}

/** A request is published to the topic. The reply, `null`, comes when that is done. */
export const inbound = <A>(topic: Topic.Topic<A>): Offer => {
  const { item } = described("inbound must be a topic", topic)
  return { kind: "topic", endpoints: [{ input: item, run: (value) => Topic.publish(topic, value as A) }] }
}

/** Each item of the topic is published on the subject, for whichever clients are subscribed to it then. */
export const outbound = <A>(topic: Topic.Topic<A>, options?: Topic.SubscribeOptions): Offer => {
  const { item } = described("outbound must be a topic", topic)
  const known = onlyKnown("Gateway.outbound", options, SUBSCRIBE_OPTIONS)
  return {
    kind: "topic",
    endpoints: [],
    feed: { item, open: Effect.map(Topic.subscribe(topic, known), Channel.take) },
  }
}

/** Every replica runs the gateway, and only one of them must publish each item. */
const inGroup: Service.InGroup = (group, open) => Effect.provideService(open, SubscriberGroup, group)

/**
 * Connects to a NATS server, whatever the cluster's own transport, and answers there until the scope closes.
 *
 * @example
 * const gateway = yield* Gateway.serve({ name: "maths", url }, { square: Gateway.task(square) })
 * yield* gateway.forever
 */
export const serve = (
  settings: Settings,
  offers: Readonly<Record<string, Offer>>,
): Effect.Effect<Gateway, InvalidConfig | LaunchFailed, Cluster.Cluster | Scope.Scope> =>
  Effect.flatMap(
    Effect.promise(() => importWithRequire(() => import("#transport-nats/gateway"))),
    (service) => service.serve(settings, offers, report, inGroup),
  ).pipe(operation)
