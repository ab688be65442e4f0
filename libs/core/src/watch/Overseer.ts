import { Controller } from "../membership/Controller.ts"
import { type Change, JAVASCRIPT } from "../membership/Member.ts"
import type { Node } from "../node/Node.ts"
import { ask } from "../node/procedure.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"
import { Dossier, HISTORY_MILLIS } from "./Dossier.ts"
import { type Listed, type Look, listed, look, ORDERS } from "./look.ts"
import type { Bar, FailureView, Overview, Watched } from "./Overview.ts"

/** As often as a page is worth redrawing. */
const ROUND_MILLIS = 500

/** A large cluster gets longer rounds, so that the controller hears at most 1,000 answers a second. */
const MILLIS_PER_NODE = 1

/** A wait that is shorter than this is part of a program that moves. */
const NOTABLE_WAIT_MILLIS = 1000

const MAX_FAILURES = 50

/** Workers that have left are shown for the length of the history, up to this many. */
const MAX_DEPARTED = 100

/** A failure's message. Its stack differs with the way by which the call came to run. */
const gist = (text: string): string => text.split(/\n\s+at /, 1)[0]!

const sum = <A>(all: Iterable<A>, of: (one: A) => number): number => {
  let total = 0
  for (const one of all) total += of(one)
  return total
}

/** Asks every node what it is doing, round after round, and keeps a bounded history. It lives on the controller. */
export class Overseer implements Watched {
  readonly #node: Node
  readonly #began: number
  readonly #present = new Map<WorkerId, Dossier>()
  #departed: Array<Dossier> = []
  #failures: Array<FailureView> = []
  readonly #counts = { left: 0, started: 0, failures: 0 }
  /** Since when workers have been on the way. */
  #comingSince: number | undefined

  /** It must be made before the first worker joins. It ends with the node. */
  constructor(node: Node) {
    this.#node = node
    this.#began = node.now()
    const { host, pid } = node.platform
    this.#present.set(
      CONTROLLER,
      new Dossier({ id: CONTROLLER, host, pid, language: JAVASCRIPT, labels: [] }, undefined),
    )
    node.members.listen((change) => this.#changed(change))
    this.#round()
  }

  overview(): Overview {
    const now = this.#now()
    const present = [...this.#present.values()]
    const nodes = [...present, ...this.#departed].map((dossier) => dossier.view(now)).sort((a, b) => a.id - b.id)
    const all = <A>(of: (look: Look) => Listed<A>, place: (row: A, from: Dossier) => A = (row) => row) =>
      present.flatMap((dossier) => (dossier.last ? of(dossier.last).first.map((row) => place(row, dossier)) : []))
    const count = (of: (look: Look) => number) => sum(present, ({ last }) => (last ? of(last) : 0))
    const timed = <A extends { readonly since: number }>(row: A, from: Dossier): A => ({
      ...row,
      since: from.timeOf(row.since),
    })
    const { coming } = this.#node.members.outlook
    const launch = { node: CONTROLLER, who: "the cluster", what: "for workers to start", on: [], count: coming }
    const waits = [
      ...all((it) => it.waits, timed).filter(({ node, since }) => this.#isNotable(node, since)),
      ...(this.#comingSince === undefined ? [] : [{ ...launch, since: this.#comingSince }]),
    ]
    return {
      version: 1,
      now,
      historyMillis: HISTORY_MILLIS,
      totals: {
        ...this.#counts,
        workers: present.length - 1,
        coming,
        callsPerSecond: sum(present, (dossier) => (dossier.isSilent(now) ? 0 : dossier.callsPerSecond)),
        running: sum(nodes, ({ running }) => sum(running, (it) => it.count)),
        queued: count(({ stats }) => stats.queued + stats.backlog),
        waits: waits.length,
        maps: count((it) => it.maps.count),
        actors: count((it) => it.actors.count),
        channels: count((it) => it.channels.count),
      },
      nodes,
      waits: listed(waits, ORDERS.waits).first,
      maps: listed(
        all((it) => it.maps, timed),
        ORDERS.maps,
      ).first,
      actors: listed(
        all((it) => it.actors),
        ORDERS.actors,
      ).first,
      channels: listed(
        all((it) => it.channels),
        ORDERS.channels,
      ).first,
      failures: this.#failures,
    }
  }

  timeline(id: WorkerId): ReadonlyArray<Bar> {
    const dossier = this.#present.get(id) ?? this.#departed.find(({ info }) => info.id === id)
    return dossier?.timeline(this.#now()) ?? []
  }

  #now(): number {
    return Math.round(this.#node.now() - this.#began)
  }

  /** Whether a wait had lasted long when it was last seen. Since then it may have ended. */
  #isNotable(id: WorkerId, since: number): boolean {
    const dossier = this.#present.get(id)!
    return dossier.timeOf(dossier.last!.now) - since >= NOTABLE_WAIT_MILLIS
  }

  #changed(change: Change): void {
    if (change.type === "outlook") {
      this.#comingSince = change.outlook.coming > 0 ? (this.#comingSince ?? this.#now()) : undefined
      return
    }
    const { id } = change.worker
    if (change.type === "joined") {
      const dossier = new Dossier(change.worker, this.#node.part(Controller).admitted.get(id)?.place)
      this.#present.set(id, dossier)
      // The question goes ahead of the worker's first call, and gives it a probe.
      return this.#ask(dossier)
    }
    const dossier = this.#present.get(id)
    if (dossier && change.type === "leaving") dossier.isLeaving = true
    if (!dossier || change.type !== "left") return
    dossier.left(this.#now())
    this.#present.delete(id)
    this.#departed = [...this.#departed, dossier].slice(-MAX_DEPARTED)
    this.#counts.left++
  }

  #round(): void {
    const now = this.#now()
    for (const dossier of this.#present.values()) this.#ask(dossier)
    this.#departed = this.#departed.filter(({ leftAt }) => leftAt! > now - HISTORY_MILLIS)
    this.#presume()
    this.#node.after(Math.max(ROUND_MILLIS, MILLIS_PER_NODE * this.#present.size), () => this.#round())
  }

  /** A worker that computes answers nothing, but its callers know what they gave it. */
  #presume(): void {
    for (const dossier of this.#present.values()) dossier.presumed = undefined
    for (const caller of this.#present.values()) {
      for (const [id, name, seen] of caller.last?.untaken ?? []) {
        const worker = this.#present.get(id)
        const since = caller.timeOf(seen)
        if (worker && since < (worker.presumed?.since ?? Infinity)) worker.presumed = { name, count: 1, since }
      }
    }
  }

  /** A node has one question open at most, so none pile up at one that computes. */
  #ask(dossier: Dossier): void {
    if (dossier.askedAt !== undefined) return
    dossier.askedAt = this.#now()
    ask(this.#node, dossier.info.id, look, undefined, {
      reply: (answer) => this.#heard(dossier, answer),
      fail: () => {
        dossier.askedAt = undefined
      },
    })
  }

  #heard(dossier: Dossier, answer: Look): void {
    if (dossier.leftAt !== undefined) return
    this.#counts.started += answer.stats.started - (dossier.last?.stats.started ?? 0)
    this.#counts.failures += answer.failureCount - (dossier.last?.failureCount ?? 0)
    dossier.heard(answer, this.#now())
    for (const failure of answer.failures) {
      const same = this.#failures.find(({ task, text }) => task === failure.task && gist(text) === gist(failure.text))
      const latest = { ...failure, at: dossier.timeOf(failure.at), count: failure.count + (same?.count ?? 0) }
      this.#failures = [latest, ...this.#failures.filter((other) => other !== same)].slice(0, MAX_FAILURES)
    }
  }
}
