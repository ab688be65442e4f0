/** What a gateway serves. These types are all that it knows of tasks, actors and topics. */
import type * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { StandardSchema } from "tutti/plugin"

// oxlint-disable-next-line no-explicit-any -- the encoded side is invariant, so `unknown` would refuse every schema
export type AnyCodec = Schema.Codec<unknown, any> | StandardSchema

/** What the headers of a request say, if it is to be a durable message or to withdraw one. */
export type DurableRequest =
  | {
      readonly action: "ask" | "tell"
      readonly id: string | undefined
      /** In milliseconds. */
      readonly delay: number | undefined
      readonly at: Date | undefined
    }
  | { readonly action: "cancel"; readonly id: string }

/** An endpoint of a NATS service, which answers the requests on one subject. */
export interface ServiceEndpoint<R> {
  /** A further token of the subject, as for one of an actor's handlers. */
  readonly part?: string | undefined
  /** Whether the subject ends with a key of the client's choice. */
  readonly isKeyed?: boolean | undefined
  readonly input?: AnyCodec | undefined
  readonly output?: AnyCodec | undefined
  readonly error?: AnyCodec | undefined
  /** Checks the key. */
  readonly key?: AnyCodec | undefined
  run(input: unknown, key: string): Effect.Effect<unknown, unknown, R>
  /** Without it, durable requests are refused. A cancel has no input, and gives whether the message was waiting. */
  runDurably?(input: unknown, key: string, request: DurableRequest): Effect.Effect<unknown, unknown, R>
}

/** Items for the gateway to publish. */
export interface Feed<R> {
  readonly item?: AnyCodec | undefined
  /** Subscribes, and gives an effect that takes the next item. */
  readonly open: Effect.Effect<Effect.Effect<unknown, unknown>, unknown, R | Scope.Scope>
}

/** One thing that a gateway offers. */
export interface Offer<R> {
  /** Shown by discovery. */
  readonly kind: string
  readonly endpoints: ReadonlyArray<ServiceEndpoint<R>>
  readonly feed?: Feed<R> | undefined
}
