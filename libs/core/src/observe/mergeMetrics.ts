/** Applies the updates of workers' Effect metrics to the program's. */

import * as Context from "effect/Context"
import * as Metric from "effect/Metric"
import { serve } from "../kernel/requests.ts"
import { METRICS, type Series } from "../protocol/metrics.ts"

/** A summary does not show its window. This one serves where the program has not read or updated the summary yet. */
const SUMMARY_WINDOW = { maxAge: "10 minutes", maxSize: 1024 } as const

const MAKERS: Record<Series["type"], (id: string, options: never) => unknown> = {
  Counter: Metric.counter,
  Gauge: Metric.gauge,
  Frequency: Metric.frequency,
  Histogram: Metric.histogram,
  Summary: Metric.summaryWithTimestamp,
}

/** Metrics of one type, id, description and attributes share their state, so this stands for the program's own. */
const metricOf = ({ type, id, attributes, ...options }: Series) =>
  MAKERS[type](id, { ...SUMMARY_WINDOW, ...options, attributes: JSON.parse(attributes) } as never) as Metric.Metric<
    unknown,
    unknown
  >

export const mergeMetrics = serve(METRICS, (node, changes, _answer, from) => {
  // A series has its attributes already.
  const context = Context.add(node.context, Metric.CurrentMetricAttributes, {})
  for (const { series, updates, added } of changes) {
    try {
      const metric = metricOf(series)
      for (const update of updates) metric.updateUnsafe(update, context)
      if (added !== undefined) metric.modifyUnsafe(added, context)
    } catch (error) {
      node.warn(`The metric "${series.id}" of worker ${from} does not fit the program's (${error}). Define both alike.`)
    }
  }
})
