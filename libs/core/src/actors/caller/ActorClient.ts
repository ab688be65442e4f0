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
import { Locations, type Recipient } from "./Locations.ts"
import { type Destination, Outbox } from "./Outbox.ts"

/** A retiring worker waits this long for its tells to be handled. After that, a crash of their actor drops them. */
const RETIRING_PATIENCE_MILLIS = 5000

/** The way from an outbox to its actor. */
class Route implements Destination {
  readonly #node: Node
  readonly #client: ActorClient
  readonly #recipient: Recipient
  /** Whether it is listed for the next sweep. */
  mayBeIdle = false

  constructor(node: Node, client: ActorClient, recipient: Recipient) {
    this.#node = node
    this.#client = client
    this.#recipient = recipient
  }

  get key(): string {
    return this.#recipient.key
  }

  get label(): string {
    return this.#recipient.label
  }

  get isEntity(): boolean {
    return this.#recipient.isEntity
  }

  /** The way to the same entity from another node. */
  from(node: Node): Route {
    return new Route(node, node.get(ActorClient), this.#recipient)
  }

  known(): Location | undefined {
    return this.#recipient.ownLocation(this.#node) ?? this.#client.locations.known(this.#recipient)
  }

  locate(stale: Location | undefined, answer: Pending<Location>): void {
    this.#client.locations.lookUp(this.#recipient, stale, answer)
  }

  becameIdle(): void {
    if (!this.mayBeIdle) this.#client.sweepSoon(this)
  }
}

/** All that one node sends to actors. It has an outbox to an actor only while messages are on their way. */
export class ActorClient implements Component {
  readonly locations: Locations
  readonly #node: Node
  readonly #outboxes = new Map<string, Outbox>()
  readonly #stubs = new Map<string, ActorStub>()
  readonly #ownStubs = new WeakMap<ActorDefinition, ActorStub>()
  readonly #idle: Array<Route> = []

  constructor(node: Node) {
    this.#node = node
    this.locations = new Locations(node)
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
    const key = `${type.code.name}\0${type.code.place}\0${type.code.ids}\0${type.schemasAt?.place}`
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

  /** Whether all that this node has sent to that actor has been handled. */
  isIdle(key: string): boolean {
    return this.#outboxes.get(key)?.isIdle ?? true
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

  succeededBy(next: Node): void {
    for (const [key, outbox] of this.#outboxes) {
      if (outbox.isIdle || !outbox.destination.isEntity) continue
      outbox.moveTo(next, (outbox.destination as Route).from(next))
      next.get(ActorClient).#outboxes.set(key, outbox)
    }
    this.#outboxes.clear()
  }

  cameBack(): void {
    for (const outbox of Array.from(this.#outboxes.values())) outbox.resume()
  }

  gaveUp(error: Error): void {
    for (const outbox of Array.from(this.#outboxes.values())) outbox.failUnsent(error)
  }

  /** An outbox lasts to the end of the turn, so that one ask after another makes it only once. */
  sweepSoon(route: Route): void {
    route.mayBeIdle = true
    if (this.#idle.push(route) === 1) this.#node.platform.defer(this.#sweep)
  }

  #open(recipient: Recipient): Outbox {
    const outbox = new Outbox(this.#node, new Route(this.#node, this, recipient))
    this.#outboxes.set(recipient.key, outbox)
    return outbox
  }

  readonly #sweep = (): void => {
    for (const route of this.#idle.splice(0)) {
      route.mayBeIdle = false
      if (this.#outboxes.get(route.key)?.isIdle) this.#outboxes.delete(route.key)
    }
  }
}
