import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { Deque } from "../../base/Deque.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { tell, waitFor } from "../../kernel/requests.ts"
import { ACTOR_DEPARTED } from "../../protocol/actors.ts"
import type { HandlerBinding } from "./Mailbox.ts"

/** After handling messages for this long, the event loop gets a turn: for answers, cancellations and I/O. */
const SLICE_MILLIS = 1

/** After a handler that kept the event loop for this long, one more turn of it costs nothing. */
const LONG_MILLIS = 5

/** An actor with something to do. */
export interface Performer {
  isScheduled: boolean
  /** Does one thing, and returns the slot of the message that it began, if it began one. */
  step(): HandlerBinding | undefined
}

/** What `Cluster.stats` shows of one spawned actor, or of all the entities of one definition on a node. */
export interface ActorStats {
  readonly actor: string
  readonly kind: "actor" | "entities"
  readonly instances: number
  /** Messages that wait to start. */
  readonly mailbox: number
  readonly restarts: number
}

/** A spawned actor or a shard of entities. Each method calls back when it is gone from this node. */
export interface Resident {
  /** Lets running handlers end. */
  move(done: () => void): void
  abort(done: () => void): void
  stats(): ActorStats
}

/** Runs the actors of one node, a message each in turn. */
export class Residents implements Component {
  readonly residents = new Set<Resident>()
  /** The actors whose effects are under way, by the number of that turn. */
  readonly turns = new Map<number, Performer>()
  lastTurn = 0
  /** Crashes of entities, by definition. */
  readonly crashes = new Map<string, number>()
  readonly #node: Node
  readonly #ready = new Deque<Performer>()
  #isDeferred = false
  #isRunning = false
  #sliceBegan = -Infinity

  constructor(node: Node) {
    this.#node = node
    node.fork(Scope.addFinalizer(node.scope, this.#evict("abort")))
  }

  /** It runs after the whole batch is read, so that the cancellations in it count. */
  schedule(performer: Performer): void {
    if (performer.isScheduled) return
    performer.isScheduled = true
    this.#ready.push(performer)
    if (!this.#isRunning) this.#defer()
  }

  /** An async handler has ended. The next need not wait for the event loop while the slice lasts. */
  resume(): void {
    if (!this.#isRunning) this.#run(this.#node.now())
  }

  handOver(): Effect.Effect<void> {
    const node = this.#node
    const announce = waitFor<void, never>((answer) =>
      node.barrier.settle(() => {
        for (const peer of node.sessions.keys()) tell(node, peer, ACTOR_DEPARTED, undefined)
        answer.reply()
      }),
    )
    return Effect.andThen(this.#evict("move"), announce)
  }

  stats(): { actors: Array<ActorStats>; residents: number } {
    const actors: Array<ActorStats> = []
    const entities = new Map<string, ActorStats>()
    for (const resident of this.residents) {
      const stats = resident.stats()
      if (stats.kind === "actor") actors.push(stats)
      else {
        const { instances = 0, mailbox = 0 } = entities.get(stats.actor) ?? {}
        entities.set(stats.actor, {
          ...stats,
          instances: instances + stats.instances,
          mailbox: mailbox + stats.mailbox,
        })
      }
    }
    return { actors: [...actors, ...entities.values()], residents: this.residents.size }
  }

  #evict(how: "move" | "abort"): Effect.Effect<void> {
    return waitFor<void, never>((answer) => {
      let left = this.residents.size
      if (left === 0) answer.reply()
      for (const resident of Array.from(this.residents)) resident[how](() => --left === 0 && answer.reply())
    })
  }

  #defer(): void {
    if (this.#isDeferred) return
    this.#isDeferred = true
    this.#node.platform.defer(this.#beginSlice)
  }

  readonly #beginSlice = (): void => {
    this.#isDeferred = false
    this.#sliceBegan = this.#node.now()
    this.#run(this.#sliceBegan)
    this.#node.flusher.workEnded()
  }

  #run(now: number): void {
    const node = this.#node
    const entered = now
    this.#isRunning = true
    node.occupants++
    while (this.#ready.size > 0 && now - this.#sliceBegan < SLICE_MILLIS) {
      const performer = this.#ready.shift()
      performer.isScheduled = false
      const binding = performer.step()
      const began = now
      now = node.now()
      if (binding) binding.lastMillis = now - began
    }
    node.occupants--
    this.#isRunning = false
    if (this.#ready.size === 0) return
    // A deferred call may come before the next I/O, and the cancellations that arrived during a long handler must count.
    if (now - entered > LONG_MILLIS) node.platform.defer(() => this.#defer())
    else this.#defer()
  }
}
