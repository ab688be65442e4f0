/**
 * Finds deadlocks among futures, references, asks and calls. It runs on the controller, and only while some node has a
 * long wait.
 *
 * Each round asks those nodes who waits for what. They answer at different moments, so one round can show a cycle that
 * never was. An edge does not come back once it has gone, so edges that two rounds both show were all there in between.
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

class DeadlockDetector {
  readonly #node: Node
  /** The nodes that have long waits, each with its latest answer, if that has not been used yet. */
  readonly #reports = new Map<WorkerId, ReadonlyArray<Blocked> | undefined>()
  readonly #asked = new Set<WorkerId>()
  #lastEdges = new Set<string>()
  #pauseMillis = MIN_PAUSE_MILLIS
  #hasNews = false
  #isRunning = false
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
    for (const peer of this.#reports.keys()) {
      if (this.#asked.has(peer)) continue
      this.#asked.add(peer)
      // Its news comes by the same session, so any that is later than this answer brings it back.
      const reply = (blocked: ReadonlyArray<Blocked> = []): void => {
        this.#asked.delete(peer)
        if (blocked.length > 0) this.#reports.set(peer, blocked)
        else this.#reports.delete(peer)
      }
      if (node.hasLost(peer)) reply()
      else ask(node, peer, WAITS_LIST, undefined, { reply, fail: () => reply() })
    }
    node.after(ANSWER_PATIENCE_MILLIS, () => this.#endRound())
  }

  #endRound(): void {
    const blocked = [...this.#reports.values()].flatMap((report) => report ?? [])
    for (const peer of this.#reports.keys()) this.#reports.set(peer, undefined)
    const edges = edgesAmong(blocked)
    const lasting = edges.filter(({ key }) => this.#lastEdges.has(key))
    this.#lastEdges = new Set(edges.map(({ key }) => key))
    const hasFound = this.#judge(lasting)
    this.#pause(hasFound || this.#hasNews || lasting.length < edges.length, blocked.length)
  }

  /** The latest wait of a cycle closed it, and so is the one to hear of it. True if there was any. */
  #judge(edges: ReadonlyArray<Edge>): boolean {
    const certain = cyclesIn(edges.filter(({ wait }) => wait.isBinding))
    const isCertain = certain.length > 0
    const cycles = isCertain ? certain : cyclesIn(edges)
    for (const cycle of cycles) {
      const latest = cycle.reduce((one, other) => (other.wait.millis <= one.wait.millis ? other : one))
      const at = cycle.indexOf(latest)
      const message = describe([...cycle.slice(at), ...cycle.slice(0, at)], isCertain)
      tell(this.#node, latest.from.node, WAITS_INTERRUPT, { wait: latest.wait.id, message, isCertain })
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
