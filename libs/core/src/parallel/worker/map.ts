/** Serves the batches of `map`, `stream` and `forEach`. */

import type { Body } from "../../cluster/Work.ts"
import { toArray } from "../../codec/columns.ts"
import { type Serialized, sizeOf } from "../../codec/Payload.ts"
import { encodeWith } from "../../codec/schemas.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { FOR_EACH, MAP, PACKED_SINCE, type Span } from "../../protocol/parallel.ts"
import { frameTooLarge } from "../../rpc/frames.ts"
import { refuseReleased, serializeResult } from "../../tasks/results.ts"
import { refuseGenerator } from "../../tasks/worker/calls.ts"
import { routine } from "../../tasks/worker/routine.ts"
import { bytesOf } from "../bytes.ts"
import { serializePacked, serializePlain } from "../lists.ts"
import { BatchReply, type Piece, type Weight } from "./BatchReply.ts"
import { ItemBatch } from "./ItemBatch.ts"

/** The results of a span as one value. Throws where one cannot be sent, or they have more than that many bytes. */
const pieceOf = (batch: ItemBatch, body: Body, { from, to }: Span, mostBytes: number): Piece => {
  const { node, request } = batch.execution
  const limits = { ...node.limits, valueBytes: Math.min(node.limits.valueBytes, mostBytes) }
  const results = batch.results.slice(from, to)
  const encode = (result: unknown, at: number) =>
    batch.failures.has(from + at) ? undefined : encodeWith(body.output, result, "result", body.name)
  const encoded = body.output ? toArray(results).map(encode) : results
  const packed = request.session.version >= PACKED_SINCE ? serializePacked(encoded, limits) : undefined
  return { from, to, payload: refuseReleased(body, packed ?? serializePlain(encoded, "results", limits)) }
}

/** Tries each result alone, so that a failure is its own item's. */
const weigh = (batch: ItemBatch, body: Body, { from, to }: Span): Array<Weight> => {
  const { limits } = batch.execution.node
  const weights: Array<Weight> = []
  for (let offset = from; offset < to && !batch.isAborted; offset++) {
    try {
      const result: Serialized = batch.failures.has(offset)
        ? undefined
        : serializeResult(body, batch.results.get(offset), limits)
      if (sizeOf(result) > limits.frameBytes) throw frameTooLarge(sizeOf(result), limits.frameBytes)
      weights.push([offset, bytesOf(result)])
    } catch (error) {
      batch.failed(offset, error as Error)
    }
  }
  return weights
}

const map = routine(MAP, (execution, input, detail, bodies) => {
  const body = bodies[0]!
  const batch = new ItemBatch(execution, body, input, detail)
  const pack = (span: Span): Array<Piece> => {
    try {
      // A single result is no smaller in a part of its own, and is copied only once.
      return [pieceOf(batch, body, span, span.to - span.from > 1 ? reply.mostBytes : execution.node.limits.frameBytes)]
    } catch {
      const spans = reply.divide(span, weigh(batch, body, span))
      return batch.isAborted ? [] : spans.map((part) => pieceOf(batch, body, part, Infinity))
    }
  }
  const reply: BatchReply = new BatchReply(batch, (span) => reply.divide(span).flatMap(pack))
  batch.run(reply)
})

const forEach = routine(FOR_EACH, (execution, input, detail, bodies) => {
  const batch = new ItemBatch(execution, refuseGenerator(bodies[0]!), input, detail, false)
  const reply: BatchReply = new BatchReply(batch, (span) =>
    reply.divide(span).map((part) => ({ ...part, payload: undefined })),
  )
  batch.run(reply)
})

export const batchHandlers: ReadonlyArray<MessageHandler> = [map, forEach]
