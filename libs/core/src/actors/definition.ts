/** What `Actor.make` and `Actor.declare` record. */

import type * as Effect from "effect/Effect"
import { InvalidValue } from "../base/Errors.ts"
import type { Resources } from "../base/Resources.ts"
import type { Definition } from "../cluster/definitions.ts"
import type { AnyLayer } from "../cluster/Layers.ts"
import type { AnyCodec } from "../codec/schemas.ts"
import type { Self } from "./Self.ts"

/** Deep enough that a burst does not make its sender wait, and shallow enough that overload is felt within seconds. */
export const DEFAULT_MAILBOX_MESSAGES = 4096

/** Long enough to span the pauses of one user's visit. */
export const DEFAULT_IDLE_MILLIS = 120_000

export interface ActorSchemas {
  readonly args?: AnyCodec | undefined
  readonly error?: AnyCodec | undefined
  readonly messages?: Readonly<Record<string, AnyCodec | undefined>> | undefined
  readonly replies?: Readonly<Record<string, AnyCodec | undefined>> | undefined
}

/** What an actor's async code gets of `Actor.state`, before its effects are turned into promises. */
export interface OpenState {
  get(): unknown
  set(next: unknown): Effect.Effect<void, unknown>
  update(change: (current: unknown) => unknown): Effect.Effect<unknown, unknown>
  clear(): Effect.Effect<void, unknown>
}

export interface ActorDefinition extends Definition, ActorSchemas {
  /** Absent from a declaration. It returns the handlers, or a promise or an effect of them. */
  readonly start?: ((args: unknown, context?: unknown) => unknown) | undefined
  readonly layer?: AnyLayer | undefined
  /** Present where the definition has `state`. */
  readonly openState?: Effect.Effect<OpenState, unknown, Self> | undefined
  readonly resources?: Resources | undefined
  readonly mailbox: number
  readonly idleMillis: number
}

/** Throws for what is no definition. */
export const asDefinition = (actor: unknown): ActorDefinition => {
  const kind = (actor as Partial<Definition> | null | undefined)?.kind
  if (kind === "actor" || kind === "declared actor") return actor as ActorDefinition
  const got = kind === "task" ? "a task" : typeof actor === "function" ? "a function" : String(actor)
  throw new InvalidValue({ message: `Expected an actor from Actor.make or Actor.declare, and got ${got}.` })
}

export const schemaOf = (schemas: ActorSchemas["messages"], handler: string): AnyCodec | undefined =>
  schemas && Object.hasOwn(schemas, handler) ? schemas[handler] : undefined

/** Longer keys and names are cut short in messages. */
const MAX_QUOTED_CHARACTERS = 80

export const quoted = (text: string): string =>
  JSON.stringify(text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}…` : text)

/** How messages name an actor: `counter`, or with its name or key, `account["ann"]`. */
export const labelOf = (actor: string, key: string | undefined): string =>
  key === undefined ? actor : `${actor}[${quoted(key)}]`

/** Throws unless the value is a string. */
export const textOf = (what: string, value: unknown): string => {
  if (typeof value === "string") return value
  throw new InvalidValue({
    message: `${what} must be a string, not ${typeof value === "object" && value ? "an object" : String(value)}.`,
  })
}
