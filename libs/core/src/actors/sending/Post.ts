import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { definitionOf } from "../../code/definitions.ts"
import type { Node, Part } from "../../node/Node.ts"
import { waitFor, within } from "../../node/procedure.ts"
import type { Pending } from "../../wire/Link.ts"
import type { ActorDefinition } from "../definition.ts"
import type { Location, Species } from "../protocol.ts"
import { Contact } from "./Contact.ts"
import { Route } from "./Route.ts"

/** Past this many, a node forgets where actors are, and asks again. */
const MAX_CACHED_LOCATIONS = 65_536

/** A retiring worker waits this long for its tells to be handled. After that, a crash of their actor drops them. */
const RETIRING_PATIENCE_MILLIS = 5000

/** An actor or an entity, as a reference knows it. */
export interface Recipient {
  /** The same for every reference to it. */
  readonly key: string
  readonly label: string
  /** The same for all that share its location. */
  placeKey(): string
  locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void
}

/** All that one node sends to actors. It has a route to an actor only while messages are on their way. */
export class Post implements Part {
  readonly #node: Node
  readonly #routes = new Map<string, Route>()
  readonly #locations = new Map<string, Location>()
  /** Look-ups under way, which the entities of one shard share. */
  readonly #lookUps = new Map<string, Array<Pending<Location>>>()
  readonly #contacts = new Map<string, Contact>()
  readonly #ownContacts = new WeakMap<ActorDefinition, Contact>()
  readonly #idle = new Set<string>()

  constructor(node: Node) {
    this.#node = node
  }

  contactOf(definition: ActorDefinition): Contact {
    let contact = this.#ownContacts.get(definition)
    if (contact) return contact
    const { library } = this.#node
    const { name, start, messages, replies, error } = definition
    const implementation = start ? definition : definitionOf("actor", name)
    const code = implementation
      ? { ...library.referenceTo(implementation), isDeclared: !start }
      : { kind: "actor", name }
    contact = this.contactFor(
      { code, schemasAt: messages || replies || error ? library.referenceTo(definition) : undefined },
      definition,
    )
    this.#ownContacts.set(definition, contact)
    return contact
  }

  contactFor(species: Species, definition?: ActorDefinition): Contact {
    const key = `${species.code.name}\0${species.code.place}\0${species.schemasAt?.place}`
    if (!this.#contacts.has(key)) this.#contacts.set(key, new Contact(species))
    const contact = this.#contacts.get(key)!
    if (definition) contact.learn(definition)
    return contact
  }

  routes(): Iterable<Route> {
    return this.#routes.values()
  }

  routeTo(recipient: Recipient): Route {
    return this.#routes.get(recipient.key) ?? this.#open(recipient)
  }

  /** Waits until what this node has sent to that actor is there, ahead of a stop. */
  landed(key: string, patienceMillis: number): Effect.Effect<unknown> {
    return Effect.suspend(() => {
      const route = this.#routes.get(key)
      return route ? within<void>(this.#node, patienceMillis, (done) => route.flush(done)) : Effect.void
    })
  }

  finishSends(): Effect.Effect<void> | undefined {
    const tells = [...this.#routes.values()].flatMap((route) => route.lastTell() ?? [])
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
      node.executor.barrier.settle(() => node.fork(this.finishSends() ?? Effect.void).addObserver(() => done())),
    )
    return Scope.addFinalizer(node.scope, handled)
  }

  #open(recipient: Recipient): Route {
    const { key } = recipient
    const placeKey = recipient.placeKey()
    const destination = {
      get label() {
        return recipient.label
      },
      known: () => this.#locations.get(placeKey),
      locate: (stale: Location | undefined, answer: Pending<Location>) =>
        this.#locate(recipient, placeKey, stale, answer),
    }
    const route = new Route(this.#node, destination, () => this.#sweepSoon(key))
    this.#routes.set(key, route)
    return route
  }

  #locate(recipient: Recipient, placeKey: string, stale: Location | undefined, answer: Pending<Location>): void {
    const underway = this.#lookUps.get(placeKey)
    if (underway) return void underway.push(answer)
    const seekers = [answer]
    this.#lookUps.set(placeKey, seekers)
    this.#locations.delete(placeKey)
    recipient.locate(this.#node, stale, {
      reply: (location) => {
        this.#lookUps.delete(placeKey)
        if (this.#locations.size >= MAX_CACHED_LOCATIONS) this.#locations.clear()
        this.#locations.set(placeKey, location)
        for (const seeker of seekers) seeker.reply(location)
      },
      // Later, since a sender may try again at once, and a keeper on this node answers at once.
      fail: (error) =>
        this.#node.platform.defer(() => {
          this.#lookUps.delete(placeKey)
          for (const seeker of seekers) seeker.fail(error)
        }),
    })
  }

  /** A route lasts to the end of the turn, so that one ask after another makes it only once. */
  #sweepSoon(key: string): void {
    if (this.#idle.size === 0) this.#node.platform.defer(this.#sweep)
    this.#idle.add(key)
  }

  readonly #sweep = (): void => {
    for (const key of this.#idle) if (this.#routes.get(key)?.isIdle) this.#routes.delete(key)
    this.#idle.clear()
  }
}
