import { Effect, Metric } from "effect"
import { Task } from "tutti"

/** Each test has metrics of its own name. */
export const metricsOf = (name) => ({
  counter: Metric.counter(name, { incremental: true, description: "Items", attributes: { shop: "north" } }),
  big: Metric.counter(`${name}-big`, { bigint: true }),
  level: Metric.gauge(name),
  open: Metric.gauge(`${name}-open`),
  words: Metric.frequency(name, { preregisteredWords: ["never"] }),
  sizes: Metric.histogram(name, { boundaries: [2, 4, Infinity] }),
  spread: Metric.summary(name, { maxAge: "1 hour", maxSize: 100, quantiles: [0.5] }),
})

export const measure = Task.make("measure", ({ name, n }) => {
  const { counter, big, level, open, words, sizes, spread } = metricsOf(name)
  return Effect.all([
    Metric.update(counter, n),
    Metric.update(counter, -1),
    Metric.update(Metric.withAttributes(counter, { n: String(n) }), 1),
    Metric.update(big, 2n ** 60n),
    Metric.modify(level, 100),
    Metric.update(level, 7),
    Metric.modify(open, 1),
    Metric.update(words, n % 2 ? "odd" : "even"),
    Metric.update(sizes, n),
    Metric.update(spread, n),
  ])
})

/** A plain function, outside the worker's fibers. */
export const observeMany = Task.make("observeMany", ({ name, times, exits }) => {
  const update = Metric.update(metricsOf(name).sizes, 3)
  for (let time = 0; time < times; time++) Effect.runSync(update)
  if (exits) process.exit(3)
})

export const countLast = Task.make("countLast", (name) =>
  Effect.andThen(Effect.sleep(50), Metric.update(metricsOf(name).counter, 1000)),
)
