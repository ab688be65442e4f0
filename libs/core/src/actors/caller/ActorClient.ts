import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import { definitionOf } from "../../cluster/definitions.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { waitFor, within } from "../../kernel/requests.ts"
import type { ActorType, Location } from "../../protocol/actors.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import type { ActorDefinition } from "../definition.ts"
import { ActorStub } from "./ActorStub.ts"
import { Outbox } from "./Outbox.ts"

/** Past this many, a node forgets where actors are, and asks again. */
const MAX_CACHED_LOCATIONS = 65_536

/** A retiring worker waits this long for its tells to be handled. After that, a crash of their actor drops them. */
const RETIRING_PATIENCE_MILLIS = 5000

/** An actor or an entity, as a reference knows it. */
export interface Recipient {
  /** The same for every reference to it. */
  readonly key: string
  readonly label: string
  /** The same for all entities of one shard, which share a location. */
  locationKey(): string
  locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void
}

/** All that one node sends to actors. It has an outbox to an actor only while messages are on their way. */
export class ActorClient implements Component {
  readonly #node: Node
  readonly #outboxes = new Map<string, Outbox>()
  readonly #locations = new Map<string, Location>()
  /** Look-ups under way, which the entities of one shard share. */
  readonly #lookUps = new Map<string, Array<Pending<Location>>>()
  readonly #stubs = new Map<string, ActorStub>()
  readonly #ownStubs = new WeakMap<ActorDefinition, ActorStub>()
  readonly #idle = new Set<string>()

  constructor(node: Node) {
    this.#node = node
  }

  stubOf(definition: ActorDefinition): ActorStub {
    let stub = this.#ownStubs.get(definition)
    if (stub) return stub
    const registry = this.#node.get(CodeRegistry)
    const { name, start, messages, replies, error } = definition
    const implementation = start ? definition : definitionOf("actor", name)
    const code = implementation
      ? { ...registry.referenceTo(implementation), isDeclared: !start }
      : { kind: "actor", name }
    stub = this.stubFor(
      { code, schemasAt: messages || replies || error ? registry.referenceTo(definition) : undefined },
      definition,
    )
    this.#ownStubs.set(definition, stub)
    return stub
  }

  stubFor(type: ActorType, definition?: ActorDefinition): ActorStub {
    const key = `${type.code.name}\0${type.code.place}\0${type.schemasAt?.place}`
    if (!this.#stubs.has(key)) this.#stubs.set(key, new ActorStub(type))
    const stub = this.#stubs.get(key)!
    if (definition) stub.learn(definition)
    return stub
  }

  outboxes(): Iterable<Outbox> {
    return this.#outboxes.values()
  }

  outboxTo(recipient: Recipient): Outbox {
    return this.#outboxes.get(recipient.key) ?? this.#open(recipient)
  }

  /** Waits until what this node has sent to that actor is there, ahead of a stop. */
  landed(key: string, patienceMillis: number): Effect.Effect<unknown> {
    return Effect.suspend(() => {
      const outbox = this.#outboxes.get(key)
      return outbox ? within<void>(this.#node, patienceMillis, (done) => outbox.flush(done)) : Effect.void
    })
  }

  finishSends(): Effect.Effect<void> | undefined {
    const tells = [...this.#outboxes.values()].flatMap((outbox) => outbox.lastTell() ?? [])
    if (tells.length === 0) return undefined
    const handled = tells.map((tell) =>
      waitFor<void, never>((answer) => {
        if (tell.isUnderway) tell.onEnded = [...(tell.onEnded ?? []), answer.reply]
        else answer.reply()
      }),
    )
    return Effect.all(handled, { discard: true })
  }

  /** The wait comes after every hand-over, since the actors that move from here may still tell others. */
  handOver(): Effect.Effect<void> {
    const node = this.#node
    const handled = within<void>(node, RETIRING_PATIENCE_MILLIS, (done) =>
      node.barrier.settle(() => node.fork(this.finishSends() ?? Effect.void).addObserver(() => done())),
    )
    return Scope.addFinalizer(node.scope, handled)
  }

  #open(recipient: Recipient): Outbox {
    const { key } = recipient
    const locationKey = recipient.locationKey()
    const destination = {
      get label() {
        return recipient.label
      },
      known: () => this.#locations.get(locationKey),
      locate: (stale: Location | undefined, answer: Pending<Location>) =>
        this.#locate(recipient, locationKey, stale, answer),
    }
    const outbox = new Outbox(this.#node, destination, () => this.#sweepSoon(key))
    this.#outboxes.set(key, outbox)
    return outbox
  }

  #locate(recipient: Recipient, locationKey: string, stale: Location | undefined, answer: Pending<Location>): void {
    const underway = this.#lookUps.get(locationKey)
    if (underway) return void underway.push(answer)
    const seekers = [answer]
    this.#lookUps.set(locationKey, seekers)
    this.#locations.delete(locationKey)
    recipient.locate(this.#node, stale, {
      reply: (location) => {
        this.#lookUps.delete(locationKey)
        if (this.#locations.size >= MAX_CACHED_LOCATIONS) this.#locations.clear()
        this.#locations.set(locationKey, location)
        for (const seeker of seekers) seeker.reply(location)
      },
      // Later, since a sender may try again at once, and an owner on this node answers at once.
      fail: (error) =>
        this.#node.platform.defer(() => {
          this.#lookUps.delete(locationKey)
          for (const seeker of seekers) seeker.fail(error)
        }),
    })
  }

  /** An outbox lasts to the end of the turn, so that one ask after another makes it only once. */
  #sweepSoon(key: string): void {
    if (this.#idle.size === 0) this.#node.platform.defer(this.#sweep)
    this.#idle.add(key)
  }

  readonly #sweep = (): void => {
    for (const key of this.#idle) if (this.#outboxes.get(key)?.isIdle) this.#outboxes.delete(key)
    this.#idle.clear()
  }
}
