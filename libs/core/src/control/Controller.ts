/**
 * The driver of the control plane in machine/. It turns requests, the transport's reports, replies and timers into
 * events, and carries out the commands. It decides nothing.
 *
 * A command may cause an event before it returns: a launch admits its workers, or an answer resumes the program. That
 * event changes the state at once, and its commands go behind those already due, so commands always begin in the order
 * in which they were decided.
 */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Cancel } from "../base/Cancel.ts"
import { Deque } from "../base/Deque.ts"
import { InvalidValue, type LaunchFailed } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { Members } from "../cluster/Members.ts"
import type { Component } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import type { Broker, CoordinatorNetwork, Launch, Loss, Network, Roster } from "../plugins/Transport.ts"
import { ACTOR_CLOSE_SHARD, ACTOR_OPEN_SHARD } from "../protocol/actors.ts"
import { ACTIVITY, LEAVE } from "../protocol/membership.ts"
import { TOPIC_RECALL } from "../protocol/topics.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { type CrashRecord, sharesOf } from "../rpc/SharedProgress.ts"
import { Stores } from "../state/Stores.ts"
import { activityOf, busyWorkers } from "./duties.ts"
import type { Command, Event, Question, RequestId } from "./machine/events.ts"
import { type ControlSettings, State } from "./machine/state.ts"
import { step } from "./machine/step.ts"
import { Output } from "./Output.ts"

export interface ControllerSettings extends ControlSettings {
  readonly closeTimeoutMillis: number
}

export const controllerDefaults: Omit<ControllerSettings, "load"> = {
  // Rides out a few bad items, and stops a worker that dies at every start.
  replace: { max: 10, withinMillis: 60_000 },
  // Many workers that load large modules from one network disk are slow.
  startTimeoutMillis: 120_000,
  // Lets finalizers and last messages finish, yet ends well before a container's 10 seconds of grace do.
  closeTimeoutMillis: 5000,
}

/** A node that opens a session just as its peer dies asks after it late, by as long as a broker may be down. */
const CRASH_RECORD_KEPT_MILLIS = 60_000

export class Controller implements Roster, Component {
  readonly output: Output
  /** For each node that was lost lately, what it had started of each caller's work. */
  readonly crashRecords = new Map<WorkerId, (caller: WorkerId) => CrashRecord>()
  /** The other nodes that keep a view of the members. */
  readonly followers = new Set<Pending<void>>()
  /** Others only read it. */
  state!: State
  /** Set before the first worker is asked for. */
  network!: Network & Partial<CoordinatorNetwork>
  readonly #node: Node
  readonly #due = new Deque<Command>()
  readonly #answers = new Map<RequestId, Pending>()
  readonly #timers = new Map<string, Cancel>()
  #lastRequest = 0
  /** How many commands are being carried out, one inside another. */
  #depth = 0

  constructor(node: Node) {
    this.#node = node
    this.output = node.get(Output)
  }

  start(settings: ControlSettings): void {
    this.state = new State(settings, this.#node.platform, crypto.randomUUID())
    this.dispatch({ type: "started" })
  }

  dispatch(event: Event): void {
    // The requests that end with a coordinator were not given up. Each is sent again to its successor.
    if (this.#node.isClosed && this.state.settings.term) return
    const commands = step(this.state, event, this.#node.now())
    for (const command of commands) this.#due.push(command)
    // News cannot wait for the command in hand: a program that adds workers may call them in its next line.
    if (this.#depth === 0 || commands.some(({ type }) => type === "publish")) this.#drain()
  }

  request(question: Question, answer: Pending): Cancel {
    const event = { ...question, request: ++this.#lastRequest }
    this.#answers.set(event.request, answer)
    this.dispatch(event)
    return () => {
      if (this.#answers.delete(event.request)) this.dispatch({ type: "cancelled", of: event })
    }
  }

  admit(launch: Launch | undefined, details?: Parameters<Roster["admit"]>[1]): WorkerId {
    this.dispatch({ ...details, type: "admitted", launch })
    return this.state.lastId
  }

  failed(launch: Launch, count: number, error: Error): void {
    this.dispatch({ type: "launchFailed", launch, count, error })
  }

  closed(error: LaunchFailed): void {
    this.dispatch({ type: "networkClosed", reason: error.message })
  }

  retire(id: WorkerId, options: Parameters<Roster["retire"]>[1]): void {
    this.dispatch({ ...options, type: "retire", id })
  }

  lost(id: WorkerId, { evidence, ...loss }: Loss): void {
    if (!this.state.admitted.has(id)) return
    if (evidence) {
      this.crashRecords.set(id, sharesOf(evidence))
      this.#node.after(CRASH_RECORD_KEPT_MILLIS, () => this.crashRecords.delete(id))
    }
    const output = [this.output.end(id), loss.output].filter(Boolean).join("\n")
    this.dispatch({ type: "lost", id, loss: { ...loss, output } })
  }

  warn(message: string): void {
    this.#node.warn(message)
  }

  stats(): object {
    return { topics: this.state.topics.size }
  }

  /** A command that throws does not hold up the rest. */
  #drain(): void {
    this.#depth++
    try {
      while (this.#due.size > 0) this.#carryOut(this.#due.shift()!)
    } finally {
      this.#depth--
      if (this.#due.size > 0) this.#drain()
    }
  }

  #carryOut(command: Command): unknown {
    const node = this.#node
    switch (command.type) {
      case "reply":
        return this.#takeAnswer(command.request)?.reply(command.value)
      case "fail":
        return this.#takeAnswer(command.request)?.fail(command.error)
      case "confirm":
        return this.#answers.get(command.request)?.item?.(null)
      case "publish":
        // Other nodes hear first, since a listener on this one may cause the next change.
        for (const follower of this.followers) follower.item?.([command.change])
        return node.get(Members).apply(command.change)
      case "warn":
        return node.warn(command.message)
      case "deposit":
        return this.network.deposit!(command.id, command.key, command.value)
      case "startTimer":
        return this.#timers.set(
          command.timer,
          node.after(command.millis, () => this.dispatch(command.event)),
        )
      case "stopTimer":
        this.#timers.get(command.timer)?.()
        return this.#timers.delete(command.timer)
      case "defer":
        return node.platform.defer(() => this.dispatch(command.event))
      case "launch":
        return this.#launch(command.launch)
      case "abandon":
        return this.network.abandon(command.launch)
      case "askToLeave":
        return ask(node, command.id, LEAVE, { isClosing: false }, this.#eitherWay(command.event))
      case "stop":
        return this.network.stop(command.id)
      case "openShard": {
        const { key, worker, code, token } = command
        const input = { ...code, rank: token, ...(this.state.settings.term && { shard: key.shard }) }
        return ask(node, worker, ACTOR_OPEN_SHARD, input, {
          reply: ({ id, mailbox }) => this.dispatch({ type: "shardOpened", key, id, mailbox }),
          fail: (error) => this.dispatch({ type: "shardRefused", key, error }),
        })
      }
      case "closeShard": {
        const { worker, id } = command.location
        return ask(node, worker, ACTOR_CLOSE_SHARD, id, this.#eitherWay({ ...command, type: "shardClosed" }))
      }
      case "recallList": {
        const { topic, lease, borrower } = command
        return ask(node, borrower, TOPIC_RECALL, topic, this.#eitherWay({ type: "leaseEnded", topic, lease }))
      }
      case "measure":
        return node.after(command.millis, () =>
          this.dispatch({ type: "measured", report: activityOf(node), busy: busyWorkers(node) }),
        )
      case "poll":
        return ask(node, command.id, ACTIVITY, undefined, {
          reply: (report) => this.dispatch({ type: "polled", id: command.id, report }),
          fail: () => {},
        })
      default:
        return command satisfies never
    }
  }

  #takeAnswer(request: RequestId): Pending | undefined {
    const answer = this.#answers.get(request)
    this.#answers.delete(request)
    return answer
  }

  #eitherWay(event: Event): Pending {
    const dispatch = () => this.dispatch(event)
    return { reply: dispatch, fail: dispatch }
  }

  #launch(launch: Launch): void {
    const asking = this.#node.fork(Effect.suspend(() => this.network.launch(launch)))
    Fiber.runIn(asking, this.#node.scope).addObserver((exit) => {
      // The launch outlives a coordinator, and the next one takes it up.
      if (this.#node.isClosed && this.state.settings.term) return
      if (exit._tag === "Success") this.dispatch({ type: "launched", launch, arrival: exit.value })
      else this.failed(launch, launch.count, Cause.squash(exit.cause) as Error)
    })
  }
}

/** Where clients can attach. Only the controller and replicas know, and only some transports have such a place. */
export const brokerOf = (node: Node): Broker | undefined => node.get(Stores).broker

/** Throws on any other node. */
export const controller = (node: Node): Controller => {
  if (node.id === CONTROLLER) return node.get(Controller)
  throw new InvalidValue({ message: `Worker ${node.id} was asked something that only the controller knows.` })
}
