import type { Cancel } from "../../base/Cancel.ts"
import { ActorStopped, WorkerLost } from "../../base/Errors.ts"
import { Declined } from "../../base/endings.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { Members } from "../../cluster/Members.ts"
import { eligible, requirementsOf } from "../../cluster/placement.ts"
import type { Target } from "../../cluster/Target.ts"
import { deserializeError } from "../../codec/codec.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { ask, tell } from "../../kernel/requests.ts"
import { type FencingToken, nextIncarnation } from "../../plugins/FencingToken.ts"
import {
  ACTOR_FREE_NAME,
  ACTOR_HALT,
  ACTOR_RUN,
  type ActorType,
  type Halt,
  isSameLocation,
  type Location,
  type RunNews,
  type Spawned,
} from "../../protocol/actors.ts"
import type { Waiter } from "../../protocol/node.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { labelOf } from "../definition.ts"
import { Rotation } from "./Rotation.ts"

/** After its grace, an incarnation that does not answer for this long is taken for ended. Its worker is computing, or frozen. */
const HALT_PATIENCE_MILLIS = 6000

/** How an incarnation or an actor ended. */
export interface ExitReason {
  readonly reason: "stopped" | "crashed" | "lost"
  readonly cause?: Error | undefined
  /** Whether a caller has had the cause as its error, so that no warning is needed. */
  readonly wasHeard?: boolean | undefined
}

export interface Plan {
  readonly type: ActorType
  readonly name: string | undefined
  readonly args: Serialized
  readonly mailbox: number | undefined
  readonly target: Target
  /** Hears that an incarnation has crashed or was lost. Without it, that is the actor's end. */
  readonly onFailure: ((exit: ExitReason) => void) | undefined
}

/** Hears, once, that an incarnation has started, with its handlers' names, or that it has ended first. */
type OnStart = (outcome: ReadonlyArray<string> | ExitReason) => void

/** One incarnation as its owner sees it, from the choice of a worker to its end. */
interface Attempt {
  worker?: WorkerId
  location?: Location
  halt?: Halt
  /** Whether its worker began to retire before it had a location there. */
  isUnwelcome?: boolean
  stopListening?: Cancel
  onStart: OnStart | undefined
  readonly onEnd: Array<() => void>
  readonly cancels: Array<Cancel>
}

export const stoppedError = (label: string, { reason, cause }: ExitReason): ActorStopped => {
  const why = { stopped: "was stopped", crashed: "crashed", lost: "was lost with its worker" }[reason]
  const cure = cause
    ? `To have it start again, give it \`restart\`, or a larger one. The cause: ${report(cause)}`
    : "Spawn another."
  return new ActorStopped({
    message: `The actor "${label}" ${why}, and takes no more messages. ${cure}`,
    ...(cause && { cause }),
  })
}

/** What a reference to a spawned actor names. It lives on the node that spawned the actor, and starts each incarnation. */
export class ActorOwner implements Entry {
  static readonly noun = "actor"
  readonly actor: Spawned
  readonly label: string
  /** Identifies the restart that will start the next incarnation. While it is set, the present one is expected to end. */
  pendingRestart: object | undefined
  restarts = 0
  /** The fencing token of the actor's latest incarnation. The controller issues the first with the name. */
  fencingToken: FencingToken | undefined
  readonly #node: Node
  readonly #plan: Plan
  #target: Target
  #attempt: Attempt | undefined
  #hasStarted = false
  /** Set when no incarnation will follow. Listeners hear of it once the actor's name is free. */
  #exit: ExitReason | undefined
  #isOver = false
  readonly #seekers = new Set<Pending<Location>>()
  readonly #listeners = new Set<(exit: ExitReason) => void>()
  #monitors = 0

  constructor(node: Node, plan: Plan) {
    this.#node = node
    this.#plan = plan
    this.#target = plan.target
    this.actor = { owner: node.id, id: node.handles.add(this), species: plan.type, name: plan.name }
    this.label = labelOf(plan.type.code.name, plan.name)
  }

  get location(): Location | undefined {
    return this.#attempt?.location
  }

  /** Starts an incarnation. `avoided` is a worker that is gone or going, which this node may not have heard yet. */
  launch(onStart: OnStart, waiter?: Waiter, avoided?: WorkerId): void {
    if (this.#exit) return onStart(this.#exit)
    const node = this.#node
    const attempt: Attempt = { onStart, onEnd: [], cancels: [] }
    this.#attempt = attempt
    this.pendingRestart = undefined
    const target = this.#target
    if (typeof target === "number") return this.#runOn(attempt, target, waiter)
    const choose = (found: Array<WorkerId> | Error): void =>
      found instanceof Error
        ? this.#ended(attempt, { reason: "lost", cause: found })
        : this.#runOn(attempt, node.get(Rotation).next(found), waiter)
    const members = node.get(Members)
    const requirements = requirementsOf(this.actor.species.code, target)
    // A retiring worker would decline the request, but may be gone before that reaches it.
    attempt.stopListening = members.listen((change) => {
      if (change.type === "leaving" && change.worker.id === attempt.worker) attempt.isUnwelcome = true
    })
    attempt.cancels.push(
      attempt.stopListening,
      members.untilThereAre(1, () => eligible(requirements, members, avoided), choose),
    )
  }

  /** Ends the present incarnation, if there is one. After the grace, its handler is cut short. */
  halt(when: Halt, graceMillis: number, done: () => void): void {
    const attempt = this.#attempt
    if (!attempt) return done()
    attempt.onEnd.push(done)
    if (attempt.worker === undefined) return this.#ended(attempt, { reason: "stopped" })
    this.#requestHalt(attempt, graceMillis === 0 ? "now" : when)
    if (graceMillis === Infinity) return
    const giveUp = (): void => {
      this.#node.warn(
        `"${this.label}" did not stop when it was told to, since worker ${attempt.worker} is not listening. It will when it does.`,
      )
      this.#ended(attempt, { reason: "stopped" })
    }
    attempt.cancels.push(
      this.#node.after(graceMillis, () => this.#requestHalt(attempt, "now")),
      this.#node.after(graceMillis + HALT_PATIENCE_MILLIS, giveUp),
    )
  }

  /** Ends it for good. */
  stop(when: Halt, graceMillis: number, exit: ExitReason = { reason: "stopped" }): void {
    const isFirst = !this.#exit
    this.#exit ??= exit
    if (isFirst || this.#attempt) this.halt(when, graceMillis, () => isFirst && this.#finish())
  }

  /** Answers with its location, once that is another than `stale`. */
  locate(stale: Location | undefined, answer: Pending<Location>): Cancel | undefined {
    const { location } = this
    if (this.#isOver) return void answer.fail(stoppedError(this.label, this.#exit!))
    if (location && !isSameLocation(location, stale)) return void answer.reply(location)
    this.#seekers.add(answer)
    return () => void this.#seekers.delete(answer)
  }

  whenOver(listener: (exit: ExitReason) => void): Cancel {
    if (this.#isOver) listener(this.#exit!)
    else this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  /** Like `whenOver`, for a user, who then needs no warning. */
  monitor(listener: (exit: ExitReason) => void): Cancel {
    const stop = this.whenOver(listener)
    this.#monitors++
    return () => {
      this.#monitors--
      stop()
    }
  }

  release(): void {
    this.stop("now", 0)
    if (this.#attempt) this.#ended(this.#attempt, { reason: "stopped" })
  }

  #runOn(attempt: Attempt, worker: WorkerId, waiter: Waiter | undefined): void {
    const { args, mailbox } = this.#plan
    this.fencingToken = nextIncarnation(this.fencingToken)
    const order = { actor: this.actor, args, mailbox, restarts: this.restarts, rank: this.fencingToken, waiter }
    attempt.worker = worker
    const cancel = ask(this.#node, worker, ACTOR_RUN, order, {
      item: (news) => this.#heard(attempt, news as RunNews),
      reply: ({ reason, error, wasHeard }) =>
        this.#ended(
          attempt,
          reason === "moved" ? reason : { reason, cause: error && deserializeError(error), wasHeard },
        ),
      fail: (cause) => {
        const isLost = cause instanceof WorkerLost
        const isDeclined = cause instanceof Declined || (isLost && attempt.isUnwelcome && !attempt.location)
        this.#ended(attempt, isDeclined ? "moved" : { reason: isLost ? "lost" : "crashed", cause })
      },
    })
    attempt.cancels.push(cancel)
  }

  #heard(attempt: Attempt, news: RunNews): void {
    if (attempt !== this.#attempt) return
    if (news.type === "started") {
      const { onStart } = attempt
      attempt.onStart = undefined
      this.#hasStarted = true
      return onStart?.(news.handlers)
    }
    const location = {
      worker: attempt.worker!,
      id: news.id,
      mailbox: news.mailbox,
      survives: this.#plan.onFailure !== undefined,
    }
    attempt.location = location
    attempt.stopListening?.()
    if (attempt.halt) this.#requestHalt(attempt, attempt.halt)
    const seekers = [...this.#seekers]
    this.#seekers.clear()
    for (const seeker of seekers) seeker.reply(location)
  }

  #requestHalt(attempt: Attempt, when: Halt): void {
    attempt.halt = when
    if (attempt.location)
      tell(this.#node, attempt.location.worker, ACTOR_HALT, [attempt.location.id, when, !this.#exit])
  }

  #ended(attempt: Attempt, exit: ExitReason | "moved"): void {
    if (attempt !== this.#attempt) return
    this.#attempt = undefined
    for (const cancel of attempt.cancels) cancel()
    const isExpected = this.#exit !== undefined || this.pendingRestart !== undefined
    if ((exit === "moved" || exit.reason === "lost") && typeof this.#target === "number") this.#target = "any"
    if (exit === "moved" && !isExpected) return this.#move(attempt)
    const end: ExitReason = exit === "moved" ? { reason: "stopped" } : exit
    if (isExpected) {
      if (end.reason === "crashed" && !end.wasHeard)
        this.#node.warn(`"${this.label}" crashed as it was being stopped: ${report(end.cause)}`)
    } else if (end.cause && this.#hasStarted && this.#plan.onFailure) this.#plan.onFailure(end)
    else this.stop("now", 0, this.#hasStarted ? end : { ...end, wasHeard: true })
    for (const listener of attempt.onEnd) listener()
    attempt.onStart?.(end)
  }

  #move({ worker, onStart }: Attempt): void {
    if (!onStart && !this.#plan.onFailure) {
      this.#node.warn(
        `"${this.label}" moves, since worker ${worker} is retiring. Its start function runs again, and only what it keeps in Actor.state goes with it.`,
      )
    }
    this.launch(onStart ?? (() => {}), undefined, worker)
  }

  #finish(): void {
    const over = (): void => {
      const exit = this.#exit!
      this.#isOver = true
      if (exit.cause && !exit.wasHeard && this.#monitors === 0) this.#node.warn(stoppedError(this.label, exit).message)
      for (const seeker of this.#seekers) seeker.fail(stoppedError(this.label, exit))
      for (const listener of this.#listeners) listener(exit)
      this.#seekers.clear()
      this.#listeners.clear()
    }
    if (this.actor.name === undefined) over()
    else ask(this.#node, CONTROLLER, ACTOR_FREE_NAME, this.actor, { reply: over, fail: over })
  }
}
