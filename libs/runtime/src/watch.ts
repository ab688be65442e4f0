import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { InvalidConfig, Watched } from "tutti/plugin"
import { Collector, type Node } from "#core"
import type { Dashboard } from "./config/Options.ts"

/**
 * Returns what a program does with each of its nodes to have it watched. A program that comes back as another node
 * keeps its server, and so its port and its token, until `scope` closes.
 */
export const watchWith = (dashboard: Dashboard, scope: Scope.Scope) => {
  let collector: Collector | undefined
  const latest: Watched = { overview: () => collector!.overview(), timeline: (id) => collector!.timeline(id) }
  return Effect.fnUntraced(function* (node: Node): Effect.fn.Return<void, InvalidConfig> {
    const { serve } = yield* Effect.promise(() => import("tutti/dashboard"))
    const isServing = collector !== undefined
    collector = new Collector(node)
    if (!isServing) yield* Scope.provide(serve(latest, dashboard), scope)
  })
}
