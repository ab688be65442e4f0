/** The wait-for graph of a cluster, and its cycles. No I/O. */
import type { Blocked, WaitReport } from "../protocol/node.ts"

/** `from` waits for something that `to` blocks. */
export interface Edge {
  /** The same in each look at the cluster, for as long as the edge lasts. It never comes back once it has gone. */
  readonly key: string
  readonly from: Blocked
  readonly wait: WaitReport
  readonly to: Blocked
}

export const groupBy = <A, K>(items: ReadonlyArray<A>, keysOf: (item: A) => ReadonlyArray<K>): Map<K, Array<A>> => {
  const groups = new Map<K, Array<A>>()
  for (const item of items) {
    for (const key of keysOf(item)) {
      const group = groups.get(key)
      if (group) group.push(item)
      else groups.set(key, [item])
    }
  }
  return groups
}

export const edgesAmong = (activities: ReadonlyArray<Blocked>): Array<Edge> => {
  const blockers = groupBy(activities, ({ blocks }) => blocks)
  return activities.flatMap((from) =>
    from.waits.flatMap((wait) =>
      wait.resources
        .flatMap((resource) => blockers.get(resource) ?? [])
        .map((to) => ({ key: `${from.node} ${from.id} ${wait.id} ${to.node} ${to.id}`, from, wait, to })),
    ),
  )
}

/** Cycles that share no activity, and at least one if there is any. It takes time in proportion to the edges. */
export const cyclesIn = (edges: ReadonlyArray<Edge>): Array<Array<Edge>> => {
  const untried = groupBy(edges, ({ from }) => [from])
  const cycles: Array<Array<Edge>> = []
  // A search in depth, with a stack of its own, since a chain of waits may be longer than the engine's allows.
  for (const start of untried.keys()) {
    const path: Array<Edge> = []
    const depths = new Map([[start, 0]])
    for (;;) {
      const here = path.at(-1)?.to ?? start
      const edge = untried.get(here)?.pop()
      if (!edge) {
        depths.delete(here)
        if (!path.pop()) break
      } else if (depths.has(edge.to)) {
        const cycle = [...path.slice(depths.get(edge.to)), edge]
        for (const { from } of cycle) untried.delete(from)
        cycles.push(cycle)
      } else depths.set(edge.to, path.push(edge))
    }
  }
  return cycles
}
