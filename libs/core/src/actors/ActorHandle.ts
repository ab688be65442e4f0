/** References to actors and entities. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { encodeWith } from "../code/schemas.ts"
import { waitOn } from "../deadlocks/Waits.ts"
import { ActorStopped, type ClusterError, WorkerLost } from "../Errors.ts"
import { barrierOf, CurrentActivity } from "../execution/Activity.ts"
import { Origin, Resumption } from "../execution/call.ts"
import { type Address, Handle, type HandleKind } from "../handles/Handle.ts"
import { released } from "../handles/HandleTable.ts"
import type { Node } from "../node/Node.ts"
import { ask } from "../node/procedure.ts"
import { failWith, type Op, withNode } from "../node/service.ts"
import { seal } from "../wire/codec.ts"
import type { Pending } from "../wire/Link.ts"
import { keep } from "../wire/Parcel.ts"
import { CONTROLLER } from "../wire/Port.ts"
import { type ActorDefinition, labelOf } from "./definition.ts"
import type { Life } from "./hosting/Life.ts"
import { Timer } from "./hosting/Timer.ts"
import { locateShard } from "./keeping/Directory.ts"
import { locateActor } from "./keeping/services.ts"
import { type Envelope, type Location, type Spawned, type Species, shardOf } from "./protocol.ts"
import { Self } from "./Self.ts"
import type { Contact } from "./sending/Contact.ts"
import { Post, type Recipient } from "./sending/Post.ts"
import { Message } from "./sending/Route.ts"

type Senders = Readonly<Record<string, (message?: unknown) => Op<unknown>>>

/** Names come from code, unless a program makes them from its input. */
const MAX_KEPT_SENDERS = 256

/** A reference does not know its handlers' names, so any name gives a function that sends to it, which is then kept. */
const senders = (handle: ActorHandle, isTell: boolean): Senders => {
  let count = 0
  const get = (_: object, handler: string | symbol) => {
    if (typeof handler !== "string" || handler === "then") return undefined
    const value = (message: unknown) => handle.send(handler, isTell, message)
    if (++count <= MAX_KEPT_SENDERS) Object.defineProperty(kept, handler, { value })
    return value
  }
  const kept: Senders = Object.create(new Proxy({}, { get }))
  return kept
}

export abstract class ActorHandle extends Handle implements Recipient {
  abstract readonly key: string
  abstract readonly label: string
  /** What every message to it says beside its input. */
  protected abstract readonly envelope: Envelope | undefined
  #ask: Senders | undefined
  #tell: Senders | undefined
  #post: Post | undefined
  #contact: Contact | undefined

  abstract placeKey(): string
  abstract locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void
  /** Whether that life is one of its own. */
  protected abstract has(life: Life): boolean
  /** It may throw one of Tutti's errors. */
  protected abstract contactOn(post: Post): Contact

  get ask(): Senders {
    this.#ask ??= senders(this, false)
    return this.#ask
  }

  get tell(): Senders {
    this.#tell ??= senders(this, true)
    return this.#tell
  }

  /** The life in which the fiber runs, if it is this actor's. */
  ownLife(fiber: Fiber.Fiber<unknown, unknown>): Life | undefined {
    const life = Context.getOrUndefined(fiber.context, Self) as Life | undefined
    return life && this.has(life) ? life : undefined
  }

  send(handler: string | null, isTell: boolean, value: unknown): Op<unknown> {
    return withNode((node, fiber) => {
      const post = node.part(Post)
      if (post !== this.#post) {
        this.#contact = this.contactOn(post)
        this.#post = post
      }
      const loading = this.#contact!.load(node)
      if (loading) {
        const loaded = Effect.tryPromise({ try: () => loading, catch: (error) => error as ClusterError })
        return Effect.andThen(loaded, this.send(handler, isTell, value))
      }
      const method = this.#contact!.method(handler)
      const input = keep(seal(encodeWith(method.schemas.input, value, "message", method.name), "message", node.limits))
      const origin = new Origin(fiber)
      const isToSelf = isTell && this.ownLife(fiber) !== undefined
      return waitOn<unknown>(fiber, (resume) => {
        const route = post.routeTo(this)
        const barrier = isTell && route.mayRunAhead(method) ? barrierOf(node, fiber) : undefined
        const isAwaited = !barrier
        const message = new Message(route, method, isTell, input, origin.describe(this.envelope, isAwaited))
        message.barrier = barrier
        message.isToSelf = isToSelf
        const activity = isToSelf && fiber.getRef(CurrentActivity)
        if (activity instanceof Timer) activity.toldSelf(message)
        message.context = origin.context
        if (isAwaited) message.answer = new Resumption(isTell ? method.told : method, origin, resume)
        try {
          route.post(message)
        } catch (overLimit) {
          return resume(failWith(overLimit))
        }
        if (isTell) node.hurry()
        return isAwaited ? message : resume(Effect.void)
      })
    })
  }
}

export class SpawnedHandle extends ActorHandle {
  readonly key: string
  protected readonly envelope = undefined
  readonly #node: Node
  readonly #actor: Spawned

  constructor(node: Node, actor: Spawned) {
    super()
    this.#node = node
    this.#actor = actor
    this.key = `${actor.owner}/${actor.id}`
  }

  /** Throws for an actor of a cluster that has closed, whose id could mean something else in this one. */
  get actor(): Spawned {
    if (this.#node.isClosed) throw released("actor")
    return this.#actor
  }

  get label(): string {
    return labelOf(this.#actor.species.code.name, this.#actor.name)
  }

  addressOn(): Address {
    const { owner, id, species, name } = this.actor
    return ["actor", owner, id, species, name]
  }

  placeKey(): string {
    return this.key
  }

  locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void {
    const { owner, id } = this.#actor
    const fail = (cause: Error): void => {
      const message = `The actor "${this.label}" ended with the node that spawned it. Spawn it from one that outlives its last use. ${cause.message}`
      answer.fail(cause instanceof WorkerLost ? new ActorStopped({ message, cause }) : cause)
    }
    ask(node, owner, locateActor, { id, stale }, { reply: (location) => answer.reply(location), fail })
  }

  protected has({ subject: { spawned } }: Life): boolean {
    return spawned?.owner === this.#actor.owner && spawned.id === this.#actor.id
  }

  protected contactOn(post: Post): Contact {
    return post.contactFor(this.actor.species)
  }
}

export class EntityHandle extends ActorHandle {
  readonly key: string
  protected readonly envelope: { readonly key: string }
  /** A reference that was made knows its definition, and one that was passed knows where that is. */
  readonly #source: ActorDefinition | Species
  readonly #name: string

  constructor(source: ActorDefinition | Species, key: string) {
    super()
    this.#source = source
    this.#name = "code" in source ? source.code.name : source.name
    this.envelope = { key }
    this.key = `${this.#name.length}:${this.#name}${key}`
  }

  get label(): string {
    return labelOf(this.#name, this.envelope.key)
  }

  addressOn(node: Node): Address {
    return ["entity", CONTROLLER, this.envelope.key, this.contactOn(node.part(Post)).species]
  }

  placeKey(): string {
    return `${shardOf(this.envelope.key)}:${this.#name}`
  }

  locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void {
    const { code } = this.contactOn(node.part(Post)).species
    ask(node, CONTROLLER, locateShard, { code, shard: shardOf(this.envelope.key), stale }, answer)
  }

  protected has({ identity }: Life): boolean {
    return identity?.kind === "entity" && identity.actor === this.#name && identity.key === this.envelope.key
  }

  protected contactOn(post: Post): Contact {
    return "code" in this.#source ? post.contactFor(this.#source) : post.contactOf(this.#source)
  }
}

export const actorHandles: HandleKind = {
  kind: "actor",
  revive: (node, [, owner, id, species, name]) =>
    new SpawnedHandle(node, {
      owner,
      id: id as number,
      species: species as Species,
      name: (name ?? undefined) as string | undefined,
    }),
}

export const entityHandles: HandleKind = {
  kind: "entity",
  revive: (_node, [, , key, species]) => new EntityHandle(species as Species, String(key)),
}
