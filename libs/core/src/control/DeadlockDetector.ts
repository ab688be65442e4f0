/**
 * Finds deadlocks among futures, references, asks and calls. It runs on the controller, and only while some node has a
 * long wait.
 *
 * Each round asks those nodes who waits for what. They answer at different moments, so their reports can show a cycle
 * that never was. But an edge does not come back once it has gone. So a cycle is real if all its edges were seen by the
 * end of some round, and each of its nodes has confirmed them when it was asked in a later one.
 */

import type { Cancel } from "../base/Cancel.ts"
import type { WorkerId } from "../base/ids.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve, tell } from "../kernel/requests.ts"
import { type Blocked, WAITS_INTERRUPT, WAITS_LIST, WAITS_LONG } from "../protocol/node.ts"
import { cyclesIn, type Edge, edgesAmong } from "./waitGraph.ts"

/** The pause between rounds. It doubles while nothing changes. */
const MIN_PAUSE_MILLIS = 750
const MAX_PAUSE_MILLIS = 30_000

/** A round costs about a twentieth of this for each waiting activity, so very many of them lengthen the pause. */
const PAUSE_MILLIS_PER_ACTIVITY = 0.2

/** A node that takes longer to answer is computing, and the round goes on without it. */
const ANSWER_PATIENCE_MILLIS = 250

/** A message shows this many of a cycle's waits. */
const MAX_SHOWN_WAITS = 12

const describe = (cycle: ReadonlyArray<Edge>, isCertain: boolean): string => {
  const lines = cycle.slice(0, MAX_SHOWN_WAITS).map(({ from, wait, to }) => {
    return `  ${from.name} on worker ${from.node} waits ${wait.what}, and so for ${to.name}`
  })
  if (cycle.length > lines.length) lines.push(`  and ${cycle.length - lines.length} more`)
  return [
    `These wait for each other in a cycle, so none can go on${isCertain ? "" : " unless one gives up"}:`,
    ...lines,
    "An actor or a reference does one thing at a time. Let one of these end before it is waited for, as with `tell`.",
  ].join("\n")
}

interface Report {
  /** The round in which it was asked for. */
  readonly round: number
  readonly blocked: ReadonlyArray<Blocked>
}

class DeadlockDetector {
  readonly #node: Node
  /** The nodes that have long waits, each with its latest answer. */
  readonly #reports = new Map<WorkerId, Report | undefined>()
  readonly #asked = new Set<WorkerId>()
  /** For each edge, the round since which it has been seen. */
  #seenSince = new Map<string, number>()
  #round = 0
  #pauseMillis = MIN_PAUSE_MILLIS
  #hasNews = false
  #isRunning = false
  #isGathering = false
  /** Present during a pause that news may cut short. */
  #wake: Cancel | undefined

  constructor(node: Node) {
    this.#node = node
  }

  heardFrom(peer: WorkerId): void {
    if (!this.#reports.has(peer)) this.#reports.set(peer, undefined)
    this.#hasNews = true
    if (this.#isRunning && !this.#wake) return
    this.#wake?.()
    this.#beginRound()
  }

  #beginRound(): void {
    const node = this.#node
    this.#isRunning = true
    this.#wake = undefined
    this.#isGathering = true
    const round = ++this.#round
    for (const peer of this.#reports.keys()) {
      if (this.#asked.has(peer)) continue
      this.#asked.add(peer)
      // Its news comes by the same session, so any that is later than this answer brings it back.
      const reply = (blocked: ReadonlyArray<Blocked> = []): void => {
        this.#asked.delete(peer)
        if (blocked.length === 0) return void this.#reports.delete(peer)
        this.#reports.set(peer, { round, blocked })
        if (!this.#isGathering) this.heardFrom(peer)
      }
      if (node.hasLost(peer)) reply()
      else ask(node, peer, WAITS_LIST, undefined, { reply, fail: () => reply() })
    }
    node.after(ANSWER_PATIENCE_MILLIS, () => this.#endRound())
  }

  #endRound(): void {
    this.#isGathering = false
    const blocked = [...this.#reports.values()].flatMap((report) => report?.blocked ?? [])
    const edges = edgesAmong(blocked)
    const hasNewEdge = edges.some(({ key }) => !this.#seenSince.has(key))
    this.#seenSince = new Map(edges.map(({ key }) => [key, this.#seenSince.get(key) ?? this.#round]))
    const hasFound = this.#judge(edges)
    this.#pause(hasFound || hasNewEdge || this.#hasNews, blocked.length)
  }

  #isConfirmed(cycle: ReadonlyArray<Edge>): boolean {
    const seen = cycle.reduce((latest, { key }) => Math.max(latest, this.#seenSince.get(key)!), 0)
    return cycle.every(({ from }) => (this.#reports.get(from.node)?.round ?? 0) > seen)
  }

  /** The latest wait of a cycle closed it, and so is the one to hear of it. True if there was any. */
  #judge(edges: ReadonlyArray<Edge>): boolean {
    const certain = cyclesIn(edges.filter(({ wait }) => wait.isBinding))
    const isCertain = certain.length > 0
    const cycles = (isCertain ? certain : cyclesIn(edges)).filter((cycle) => this.#isConfirmed(cycle))
    for (const cycle of cycles) {
      const latest = cycle.reduce((one, other) => (other.wait.millis <= one.wait.millis ? other : one))
      const at = cycle.indexOf(latest)
      const message = describe([...cycle.slice(at), ...cycle.slice(0, at)], isCertain)
      tell(this.#node, latest.from.node, WAITS_INTERRUPT, { wait: latest.wait.id, message, isCertain })
      this.#seenSince.delete(latest.key)
    }
    return cycles.length > 0
  }

  #pause(hasChanged: boolean, activities: number): void {
    const node = this.#node
    const least = Math.max(MIN_PAUSE_MILLIS, activities * PAUSE_MILLIS_PER_ACTIVITY)
    this.#pauseMillis = Math.max(least, hasChanged ? 0 : Math.min(MAX_PAUSE_MILLIS, 2 * this.#pauseMillis))
    this.#hasNews = false
    this.#isRunning = this.#reports.size > 0
    if (!this.#isRunning) return
    node.after(least, () => {
      if (this.#hasNews) this.#beginRound()
      else this.#wake = node.after(this.#pauseMillis - least, () => this.#beginRound())
    })
  }
}

export const hasLongWaits = serve(WAITS_LONG, (node, _input, answer, from) => {
  node.get(DeadlockDetector).heardFrom(from)
  answer.reply()
})
