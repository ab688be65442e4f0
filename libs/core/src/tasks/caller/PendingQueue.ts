import { SortedList } from "../../base/SortedList.ts"
import { type Place, Waitlist } from "../../base/Waitlist.ts"
import type { Claim } from "../../resources/Claim.ts"
import type { Call } from "./Call.ts"

/** The calls of one task or one map that have one priority, in order. It is never empty. */
export class Lane {
  readonly key: unknown
  readonly level: Level
  readonly calls = new Waitlist<Call>()
  place!: Place<Lane>

  constructor(key: unknown, level: Level) {
    this.key = key
    this.level = level
  }
}

/** The lanes of one priority. */
interface Level {
  readonly queue: PendingQueue
  readonly priority: number
  /** The one whose turn it is comes first. */
  readonly turns: Waitlist<Lane>
  readonly lanes: Map<unknown, Lane>
}

/** The calls that wait for the same workers. A higher priority goes first, and within a priority the lanes take turns. */
export class PendingQueue {
  readonly key: unknown
  size = 0
  /** Where its calls need resources: the claim for whichever of them is first when it is granted. */
  claim: Claim | undefined
  readonly #levels = new Map<number, Level>()
  /** The highest is the last, which is the cheapest to remove. */
  readonly #rising = new SortedList<Level>((a, b) => a.priority - b.priority)

  constructor(key: unknown) {
    this.key = key
  }

  first(): Call | undefined {
    return this.#rising.items.at(-1)?.turns.first()!.calls.first()
  }

  /** A call that comes back `isFirst`, and has the next turn of its priority. */
  add(call: Call, isFirst: boolean): void {
    const { priority = 0, target, lane: ownLane, name } = call.task
    const level = this.#levels.get(priority) ?? this.#addLevel(priority)
    // Calls for one worker start in the order in which they were made, whatever their tasks.
    const key = typeof target === "number" ? target : (ownLane ?? name)
    let lane = level.lanes.get(key)
    if (!lane) {
      lane = new Lane(key, level)
      lane.place = level.turns.push(lane)
      level.lanes.set(key, lane)
    }
    if (isFirst && lane.place.before) {
      lane.place.leave()
      lane.place = level.turns.unshift(lane)
    }
    call.lane = lane
    call.place = isFirst ? lane.calls.unshift(call) : lane.calls.push(call)
    this.size++
  }

  /** Takes the first call out, which ends its lane's turn. */
  shift(): Call {
    const call = this.first()!
    const { level, place } = call.lane!
    if (place.after) level.turns.moveToEnd(place)
    this.remove(call)
    return call
  }

  remove(call: Call): void {
    const { calls, level, key, place } = call.lane!
    call.place!.leave()
    call.lane = undefined
    this.size--
    if (calls.size > 0) return
    place.leave()
    level.lanes.delete(key)
    if (level.lanes.size > 0) return
    this.#levels.delete(level.priority)
    this.#rising.remove(level)
  }

  /** Empties it, and returns its calls in order. */
  drain(): Array<Call> {
    return Array.from({ length: this.size }, () => this.shift())
  }

  /** The calls of its first lanes, at most that many lanes. */
  lanes(most: number): Array<Waitlist<Call>> {
    const found: Array<Waitlist<Call>> = []
    for (const { turns } of this.#rising.items.slice(-most).reverse())
      for (let place = turns.head(); place && found.length < most; place = place.after) found.push(place.waiter.calls)
    return found
  }

  #addLevel(priority: number): Level {
    const level: Level = { queue: this, priority, turns: new Waitlist(), lanes: new Map() }
    this.#levels.set(priority, level)
    this.#rising.add(level)
    return level
  }
}
