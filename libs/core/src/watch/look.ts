/** One node's answer to the controller's question of what it is doing. It is worked out only when asked. */
import { Post } from "../actors/sending/Post.ts"
import { Message } from "../actors/sending/Route.ts"
import { ChannelState } from "../channels/ChannelState.ts"
import { Call, type Order } from "../dispatch/Call.ts"
import { Pool } from "../dispatch/Target.ts"
import { type NodeStats, statsOf } from "../membership/duties.ts"
import type { Node } from "../node/Node.ts"
import { procedure } from "../node/procedure.ts"
import { etaOf } from "../parallel/progress.ts"
import type { WorkerId } from "../wire/Port.ts"
import type { ActorView, Bar, ChannelView, FailureView, MapView, RunningView, WaitView } from "./Overview.ts"
import { Probe } from "./Probe.ts"
import { type Wait, whoWaits } from "./waits.ts"

/** Its times are those of the node's own clock. */
export interface Look {
  readonly now: number
  readonly busyMillis: number
  /** Whether its guest computes, which its own event loop does not show. */
  readonly isGuestBusy: boolean
  readonly stats: Omit<NodeStats, "id">
  readonly running: ReadonlyArray<RunningView>
  /** For each worker, the oldest of this node's calls that it has not said it has taken: what a silent one is at. */
  readonly untaken: ReadonlyArray<readonly [worker: WorkerId, name: string, since: number]>
  readonly waits: Listed<WaitView>
  readonly maps: Listed<MapView>
  readonly actors: Listed<ActorView>
  readonly channels: Listed<ChannelView>
  readonly bars: ReadonlyArray<Bar>
  readonly failures: ReadonlyArray<FailureView>
  readonly failureCount: number
}

/** The first of `count` things. */
export interface Listed<A> {
  readonly count: number
  readonly first: ReadonlyArray<A>
}

/** As many rows as anyone reads. */
const MAX_LISTED = 100

/** A wait names this many of the nodes that it depends on. */
const MAX_NAMED = 4

/** Each list's order, in which the most telling come first. */
export const ORDERS = {
  waits: (a: WaitView, b: WaitView) => a.since - b.since,
  maps: (a: MapView, b: MapView) => a.since - b.since,
  actors: (a: ActorView, b: ActorView) => b.mailbox - a.mailbox || b.restarts - a.restarts,
  channels: (a: ChannelView, b: ChannelView) => b.putters + b.takers - a.putters - a.takers || b.size - a.size,
}

export const listed = <A>(all: Array<A>, order: (a: A, b: A) => number): Listed<A> => ({
  count: all.length,
  first: all.sort(order).slice(0, MAX_LISTED),
})

/** Sums like waits into one row. */
class Waits {
  readonly rows = new Map<
    string,
    Omit<WaitView, "count" | "since"> & { on: Array<WorkerId>; count: number; since: number }
  >()
  readonly #node: Node
  readonly #probe: Probe
  readonly #now: number

  constructor(node: Node, probe: Probe, now: number) {
    this.#node = node
    this.#probe = probe
    this.#now = now
  }

  /** Reading the clock for each call would cost more than knowing its age to within one look is worth. */
  since(subject: object): number {
    const seen = this.#probe.firstSeen.get(subject)
    if (seen === undefined) this.#probe.firstSeen.set(subject, this.#now)
    return seen ?? this.#now
  }

  add(subject: object, wait: Wait, count = 1): void {
    const { what, on } = wait
    const who = whoWaits(this.#node, wait)
    const since = this.since(subject)
    const key = `${who}\0${what}`
    const row = this.rows.get(key) ?? { node: this.#node.id, who, what, on: [], count: 0, since }
    this.rows.set(key, row)
    row.count += count
    row.since = Math.min(row.since, since)
    if (on !== undefined && row.on.length < MAX_NAMED && !row.on.includes(on)) row.on.push(on)
  }
}

const queuedWait = ({ name, target, needs, context }: Order): Wait => {
  const on = typeof target === "number" ? target : undefined
  const where =
    on !== undefined
      ? "room on its worker"
      : target instanceof Pool
        ? "a slot of its pool"
        : typeof target === "object" && "label" in target
          ? `a free worker with the label "${target.label}"`
          : `a free worker${needs === undefined ? "" : " that offers it"}`
  return { context, on, what: `for ${where}, to run "${name}"` }
}

const waitsOf = (node: Node, probe: Probe, now: number): Pick<Look, "waits" | "untaken"> => {
  const waits = new Waits(node, probe, now)
  const untaken: Array<Look["untaken"][number]> = []
  for (const wait of probe.waits) waits.add(wait, wait)
  for (const { calls } of node.dispatcher.routes()) {
    const first = calls.first()
    if (first) waits.add(first, queuedWait(first.order), calls.size)
  }
  for (const { unsent } of (node.parts.get(Post) as Post | undefined)?.routes() ?? []) {
    if (!unsent) continue
    const { first, count } = unsent
    waits.add(
      first,
      { context: first.context, on: undefined, what: `for its turn to send ${first.method.name}` },
      count,
    )
  }
  for (const [on, link] of node.links) {
    let oldest: readonly [name: string, subject: object] | undefined
    for (const pending of link.pending.values()) {
      if (pending instanceof Call) {
        const { name, context } = pending.order
        if (!pending.isDone) waits.add(pending, { context, on, what: pending.what })
        if (!pending.lane?.hasTaken(pending)) oldest ??= [name, pending]
      } else if (pending instanceof Message) {
        const { method, context, what } = pending
        if (pending.answer) waits.add(pending, { context, on, what })
        oldest ??= [method.name, pending]
      }
    }
    if (oldest) untaken.push([on, oldest[0], waits.since(oldest[1])])
  }
  const { shortfall } = node.members
  if (shortfall <= 0) probe.firstSeen.delete(node.members)
  else waits.add(node.members, { context: undefined, on: undefined, what: `for ${shortfall} more worker(s) to join` })
  return { waits: listed([...waits.rows.values()], ORDERS.waits), untaken }
}

const runningOf = (node: Node, now: number): Array<RunningView> => {
  const rows = new Map<string, RunningView>()
  for (const { job, waitingSince = now } of node.executor.running) {
    const { count = 0, since = now } = rows.get(job.name) ?? {}
    rows.set(job.name, { name: job.name, count: count + 1, since: Math.min(since, waitingSince) })
  }
  return [...rows.values()].slice(0, MAX_LISTED)
}

const channelsOf = (node: Node): Array<ChannelView> =>
  node.handles.listed(ChannelState).map(([id, { size, capacity, ending, waiting }]) => ({
    node: node.id,
    name: `${node.id}.${id}`,
    size,
    capacity: Number.isFinite(capacity) ? capacity : undefined,
    isOpen: !ending,
    ...waiting,
  }))

export const lookAt = (node: Node): Look => {
  node.probe ??= new Probe(node)
  const { id, probe } = node
  const now = node.now()
  const { actors = [], ...stats }: NodeStats & { actors?: Array<Omit<ActorView, "node">> } = statsOf(node)
  const maps = Array.from(probe.maps.values(), ({ name, since, read }) => {
    const progress = read()
    const total = progress.total === Infinity ? undefined : progress.total
    return { node: id, name, since, done: progress.done, total, etaMillis: etaOf({ ...progress, total }, now - since) }
  })
  return {
    now,
    busyMillis: node.platform.busyMillis?.() ?? probe.computedMillis,
    isGuestBusy: node.executor.delegate?.isBusy ?? false,
    stats,
    running: runningOf(node, now),
    ...waitsOf(node, probe, now),
    maps: listed(maps, ORDERS.maps),
    actors: listed(
      actors.map(({ actor, instances, mailbox, restarts }) => ({ node: id, actor, instances, mailbox, restarts })),
      ORDERS.actors,
    ),
    channels: listed(channelsOf(node), ORDERS.channels),
    ...probe.takeNews(),
    failureCount: probe.failureCount,
  }
}

export const look = procedure<void, Look>("look", (node, _input, answer) => answer.reply(lookAt(node)))
