import { once } from "node:events"
import { createServer } from "node:http"
import { json } from "node:stream/consumers"
import { Effect, Layer } from "effect"
import { FetchHttpClient } from "effect/http"
import { OtlpSerialization, OtlpTracer } from "effect/observability"

/** Runs an effect with Effect's own OTLP exporter, and gives the spans that reached a receiver on loopback. */
export const exported = (program) =>
  Effect.gen(function* () {
    const spans = []
    const receiver = createServer(async (request, response) => {
      for (const { scopeSpans } of (await json(request)).resourceSpans)
        spans.push(...scopeSpans.flatMap((it) => it.spans))
      response.end("{}")
    })
    yield* Effect.acquireRelease(
      Effect.promise(() => once(receiver.listen(0, "127.0.0.1"), "listening")),
      () => Effect.sync(() => receiver.close().closeAllConnections()),
    )
    const url = `http://127.0.0.1:${receiver.address().port}/v1/traces`
    const exporter = OtlpTracer.layer({ url, resource: { serviceName: "test" }, shutdownTimeout: "30 seconds" })
    yield* Effect.provide(program, Layer.provide(exporter, [OtlpSerialization.layerJson, FetchHttpClient.layer]))
    return spans
  })

/** Each span as its path from the root, with the worker of each step. */
export const pathsOf = (spans) => {
  const pathOf = ({ name, parentSpanId, attributes }) => {
    const worker = attributes.find(({ key }) => key === "tutti.worker")?.value.intValue
    const above = parentSpanId ? `${pathOf(spans.find(({ spanId }) => spanId === parentSpanId))} > ` : ""
    return `${above}${name}${worker ? `@${worker}` : ""}`
  }
  return spans.map(pathOf).sort()
}
