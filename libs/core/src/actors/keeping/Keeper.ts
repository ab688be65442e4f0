import type { Target } from "../../dispatch/Target.ts"
import { ActorStopped, WorkerLost } from "../../Errors.ts"
import type { Waiter } from "../../execution/Activity.ts"
import { isEnding, report } from "../../execution/outcome.ts"
import type { Entry } from "../../handles/HandleTable.ts"
import type { Node } from "../../node/Node.ts"
import type { Cancel } from "../../node/Platform.ts"
import { ask, tell } from "../../node/procedure.ts"
import { nextLife, type Rank } from "../../state/Rank.ts"
import { unsealError } from "../../wire/codec.ts"
import type { Pending } from "../../wire/Link.ts"
import type { Sealed } from "../../wire/Parcel.ts"
import { CONTROLLER, type WorkerId } from "../../wire/Port.ts"
import { labelOf } from "../definition.ts"
import { haltActor, runActor } from "../hosting/services.ts"
import { type Halt, isSameLocation, type Location, type RunNews, type Spawned, type Species } from "../protocol.ts"
import { freeName } from "./names.ts"
import { candidates, Rotation } from "./placement.ts"

/** After its grace, a life that does not answer for this long is taken for ended. Its worker is computing, or frozen. */
const HALT_PATIENCE_MILLIS = 6000

/** How a life or an actor ended. */
export interface Fate {
  readonly reason: "stopped" | "crashed" | "lost"
  readonly cause?: Error | undefined
  readonly wasHeard?: boolean | undefined
}

export interface Plan {
  readonly species: Species
  readonly name: string | undefined
  readonly args: Sealed
  readonly mailbox: number | undefined
  readonly target: Target
  /** Hears that a life has crashed or was lost. Without it, that is the actor's end. */
  readonly onFailure: ((fate: Fate) => void) | undefined
}

/** Hears, once, that a life has started, with its handlers' names, or that it has ended first. */
type OnStart = (outcome: ReadonlyArray<string> | Fate) => void

/** One life as its keeper sees it, from the choice of a worker to its end. */
interface Run {
  worker?: WorkerId
  location?: Location
  halt?: Halt
  /** Whether its worker began to retire before it had a place there. */
  isUnwelcome?: boolean
  stopListening?: Cancel
  onStart: OnStart | undefined
  readonly onEnd: Array<() => void>
  readonly cancels: Array<Cancel>
}

export const stoppedError = (label: string, { reason, cause }: Fate): ActorStopped => {
  const why = { stopped: "was stopped", crashed: "crashed", lost: "was lost with its worker" }[reason]
  const cure = cause
    ? `To have it start again, give it \`restart\`, or a larger one. The cause: ${report(cause)}`
    : "Spawn another."
  return new ActorStopped({
    message: `The actor "${label}" ${why}, and takes no more messages. ${cure}`,
    ...(cause && { cause }),
  })
}

/** What a reference to a spawned actor names. It lives on the node that spawned it, and gives it its lives. */
export class Keeper implements Entry {
  static readonly noun = "actor"
  readonly actor: Spawned
  readonly label: string
  /** The restart that will give it its next life. Until then, the end of a life is no news. */
  claim: object | undefined
  restarts = 0
  /** That of its last life. It comes with the name. */
  rank: Rank | undefined
  readonly #node: Node
  readonly #plan: Plan
  #target: Target
  #run: Run | undefined
  #hasStarted = false
  /** Set when no life will follow. It is told once the name is free. */
  #fate: Fate | undefined
  #isOver = false
  readonly #seekers = new Set<Pending<Location>>()
  readonly #listeners = new Set<(fate: Fate) => void>()
  #monitors = 0

  constructor(node: Node, plan: Plan) {
    this.#node = node
    this.#plan = plan
    this.#target = plan.target
    this.actor = { owner: node.id, id: node.handles.add(this), species: plan.species, name: plan.name }
    this.label = labelOf(plan.species.code.name, plan.name)
  }

  get location(): Location | undefined {
    return this.#run?.location
  }

  /** Starts a life. `avoided` is a worker that is gone or going, which this node may not have heard yet. */
  launch(onStart: OnStart, waiter?: Waiter, avoided?: WorkerId): void {
    if (this.#fate) return onStart(this.#fate)
    const node = this.#node
    const run: Run = { onStart, onEnd: [], cancels: [] }
    this.#run = run
    this.claim = undefined
    const target = this.#target
    if (typeof target === "number") return this.#runOn(run, target, waiter)
    const choose = (found: Array<WorkerId> | Error): void =>
      found instanceof Error
        ? this.#ended(run, { reason: "lost", cause: found })
        : this.#runOn(run, node.part(Rotation).next(found), waiter)
    // A retiring worker would decline the order, but may be gone before that reaches it.
    run.stopListening = node.members.listen((change) => {
      if (change.type === "leaving" && change.worker.id === run.worker) run.isUnwelcome = true
    })
    run.cancels.push(
      run.stopListening,
      node.members.untilThereAre(1, () => candidates(node, this.actor.species.code, target, avoided), choose),
    )
  }

  /** Ends the present life, if there is one. After the grace, its handler is cut short. */
  halt(when: Halt, graceMillis: number, done: () => void): void {
    const run = this.#run
    if (!run) return done()
    run.onEnd.push(done)
    if (run.worker === undefined) return this.#ended(run, { reason: "stopped" })
    this.#requestHalt(run, graceMillis === 0 ? "now" : when)
    if (graceMillis === Infinity) return
    const giveUp = (): void => {
      this.#node.warn(
        `"${this.label}" did not stop when it was told to, since worker ${run.worker} is not listening. It will when it does.`,
      )
      this.#ended(run, { reason: "stopped" })
    }
    run.cancels.push(
      this.#node.after(graceMillis, () => this.#requestHalt(run, "now")),
      this.#node.after(graceMillis + HALT_PATIENCE_MILLIS, giveUp),
    )
  }

  /** Ends it for good. */
  stop(when: Halt, graceMillis: number, fate: Fate = { reason: "stopped" }): void {
    const isFirst = !this.#fate
    this.#fate ??= fate
    if (isFirst || this.#run) this.halt(when, graceMillis, () => isFirst && this.#finish())
  }

  /** Answers with its place, once that is another than `stale`. */
  locate(stale: Location | undefined, answer: Pending<Location>): Cancel | undefined {
    const { location } = this
    if (this.#isOver) return void answer.fail(stoppedError(this.label, this.#fate!))
    if (location && !isSameLocation(location, stale)) return void answer.reply(location)
    this.#seekers.add(answer)
    return () => void this.#seekers.delete(answer)
  }

  whenOver(listener: (fate: Fate) => void): Cancel {
    if (this.#isOver) listener(this.#fate!)
    else this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  /** Like `whenOver`, for a user, who then needs no warning. */
  monitor(listener: (fate: Fate) => void): Cancel {
    const stop = this.whenOver(listener)
    this.#monitors++
    return () => {
      this.#monitors--
      stop()
    }
  }

  release(): void {
    this.stop("now", 0)
    if (this.#run) this.#ended(this.#run, { reason: "stopped" })
  }

  #runOn(run: Run, worker: WorkerId, waiter: Waiter | undefined): void {
    const { args, mailbox } = this.#plan
    this.rank = nextLife(this.rank)
    const order = { actor: this.actor, args, mailbox, restarts: this.restarts, rank: this.rank, waiter }
    run.worker = worker
    const cancel = ask(this.#node, worker, runActor, order, {
      item: (news) => this.#heard(run, news as RunNews),
      reply: ({ reason, error, wasHeard }) =>
        this.#ended(run, reason === "moved" ? reason : { reason, cause: error && unsealError(error), wasHeard }),
      fail: (cause) => {
        const isLost = cause instanceof WorkerLost
        const isDeclined = isEnding(cause, "Declined") || (isLost && run.isUnwelcome && !run.location)
        this.#ended(run, isDeclined ? "moved" : { reason: isLost ? "lost" : "crashed", cause })
      },
    })
    run.cancels.push(cancel)
  }

  #heard(run: Run, news: RunNews): void {
    if (run !== this.#run) return
    if (news.type === "started") {
      const { onStart } = run
      run.onStart = undefined
      this.#hasStarted = true
      return onStart?.(news.handlers)
    }
    const location = {
      worker: run.worker!,
      id: news.id,
      mailbox: news.mailbox,
      survives: this.#plan.onFailure !== undefined,
    }
    run.location = location
    run.stopListening?.()
    if (run.halt) this.#requestHalt(run, run.halt)
    const seekers = [...this.#seekers]
    this.#seekers.clear()
    for (const seeker of seekers) seeker.reply(location)
  }

  #requestHalt(run: Run, when: Halt): void {
    run.halt = when
    if (run.location) tell(this.#node, run.location.worker, haltActor, [run.location.id, when])
  }

  #ended(run: Run, fate: Fate | "moved"): void {
    if (run !== this.#run) return
    this.#run = undefined
    for (const cancel of run.cancels) cancel()
    const isExpected = this.#fate !== undefined || this.claim !== undefined
    if ((fate === "moved" || fate.reason === "lost") && typeof this.#target === "number") this.#target = "any"
    if (fate === "moved" && !isExpected) return this.#move(run)
    const end: Fate = fate === "moved" ? { reason: "stopped" } : fate
    if (isExpected) {
      if (end.reason === "crashed" && !end.wasHeard)
        this.#node.warn(`"${this.label}" crashed as it was being stopped: ${report(end.cause)}`)
    } else if (end.cause && this.#hasStarted && this.#plan.onFailure) this.#plan.onFailure(end)
    else this.stop("now", 0, this.#hasStarted ? end : { ...end, wasHeard: true })
    for (const listener of run.onEnd) listener()
    run.onStart?.(end)
  }

  #move({ worker, onStart }: Run): void {
    if (!onStart && !this.#plan.onFailure) {
      this.#node.warn(
        `"${this.label}" moves, since worker ${worker} is retiring. Its start function runs again, and only what it keeps in Actor.state goes with it.`,
      )
    }
    this.launch(onStart ?? (() => {}), undefined, worker)
  }

  #finish(): void {
    const over = (): void => {
      const fate = this.#fate!
      this.#isOver = true
      if (fate.cause && !fate.wasHeard && this.#monitors === 0) this.#node.warn(stoppedError(this.label, fate).message)
      for (const seeker of this.#seekers) seeker.fail(stoppedError(this.label, fate))
      for (const listener of this.#listeners) listener(fate)
      this.#seekers.clear()
      this.#listeners.clear()
    }
    if (this.actor.name === undefined) over()
    else ask(this.#node, CONTROLLER, freeName, this.actor, { reply: over, fail: over })
  }
}
