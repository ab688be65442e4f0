/**
 * Sends the updates of a worker's Effect metrics to its program. Updates travel, and not totals, so each is counted
 * once and outlives its worker. `effect/Effect` imports `effect/Metric` already.
 */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Scope from "effect/Scope"
import type { Node } from "../kernel/Node.ts"
import { tell } from "../kernel/requests.ts"
import { METRICS, type MetricChange, type Series } from "../protocol/metrics.ts"

/** Keeps a message to some tens of kilobytes, and bounds what a worker holds while it computes. */
const MAX_UNSENT_ENTRIES = 4096

type Registered = Metric.Metric.Metadata<unknown, unknown>

type Update = MetricChange["updates"][number]

interface Unsent {
  readonly series: Series
  updates: Array<Update>
  added: number | undefined
}

/** A metric keeps its options to itself, but most of them show in its state. */
const seriesOf = ({ type, id, description, attributes, hooks }: Registered): Series => {
  const state = hooks.get(Context.empty()) as Partial<
    Metric.CounterState<number | bigint> &
      Metric.GaugeState<number | bigint> &
      Metric.FrequencyState &
      Pick<Metric.HistogramState, "buckets"> &
      Pick<Metric.SummaryState, "quantiles">
  >
  return {
    type,
    id: String(id),
    description: typeof description === "string" ? description : undefined,
    attributes: JSON.stringify(attributes ?? {}),
    bigint: typeof (state.count ?? state.value) === "bigint",
    incremental: Boolean(state.incremental),
    preregisteredWords: state.occurrences && Array.from(state.occurrences.keys(), String),
    boundaries: state.buckets?.map(([boundary]) => boundary),
    quantiles: state.quantiles?.map(([quantile]) => Number(quantile)),
  }
}

/** Plain JavaScript can give a metric anything, and the controller ends a worker whose message has the wrong shape. */
const updateOf = ({ type, bigint }: Series, input: unknown): Update => {
  if (type === "Frequency") return String(input)
  if (type === "Summary") return (input as ReadonlyArray<unknown>).map(Number) as [number, number]
  return bigint && typeof input === "bigint" ? (input as never) : Number(input)
}

export class MetricForwarder {
  readonly #node: Node
  readonly #unsent = new Map<Series, Unsent>()
  #entries = 0

  constructor(node: Node) {
    this.#node = node
  }

  /** Only for a worker with a thread of its own. One that shares the program's thread shares its metrics too. */
  start(): void {
    const registry = Context.get(Context.empty(), Metric.MetricRegistry) as Map<string, Registered>
    for (const metric of registry.values()) this.#watch(metric)
    // Effect tells nobody of a new series, and this way a program that has none needs no timer.
    registry.set = (key, metric) => Map.prototype.set.call(registry, key, this.#watch(metric))
    Effect.runSync(Scope.addFinalizer(this.#node.lastScope, Effect.sync(this.send)))
  }

  readonly send = (): void => {
    if (this.#unsent.size === 0) return
    tell(this.#node, this.#node.program, METRICS, [...this.#unsent.values()])
    this.#unsent.clear()
    this.#entries = 0
    // The worker may compute or die next.
    this.#node.flusher.peerDepends(this.#node.session(this.#node.program))
  }

  #watch(metric: Registered): Registered {
    const { hooks } = metric
    let series: Series | undefined
    const recording =
      (hook: "update" | "modify"): typeof hooks.update =>
      (input, context) => {
        series ??= seriesOf(metric)
        hooks[hook](input, context)
        this.#record(series, hook, updateOf(series, input))
      }
    return Object.assign(metric, {
      hooks: { get: hooks.get, update: recording("update"), modify: recording("modify") },
    })
  }

  #record(series: Series, hook: "update" | "modify", update: Update): void {
    const unsent = this.#unsentOf(series)
    if (series.type === "Gauge" && hook === "update") {
      unsent.updates = [update]
      unsent.added = undefined
    } else if (series.type === "Gauge" || series.type === "Counter") {
      const amount = update as number
      if (!series.incremental || amount >= 0) unsent.added = unsent.added === undefined ? amount : unsent.added + amount
    } else {
      unsent.updates.push(update)
      this.#entries++
    }
    if (this.#entries >= MAX_UNSENT_ENTRIES) this.send()
  }

  #unsentOf(series: Series): Unsent {
    const known = this.#unsent.get(series)
    if (known) return known
    if (this.#unsent.size === 0) this.#node.platform.defer(this.send)
    const unsent: Unsent = { series, updates: [], added: undefined }
    this.#unsent.set(series, unsent)
    this.#entries++
    return unsent
  }
}
