/**
 * Results are combined in a binary tree that depends on their indices alone: a block of 2^k items that begins at a
 * multiple of 2^k joins its equal neighbour. So a float sum is the same however the items fell into batches.
 */

import type { Body } from "../../cluster/Work.ts"
import type { ListBuilder } from "../../codec/columns.ts"
import type { Serialized } from "../../codec/Payload.ts"
import { refuseChange } from "../../codec/schemas.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { isUnfinished, type Unfinished } from "../../kernel/outcome.ts"
import { type Block, MERGE, type MergeDetail, REDUCE, type Span } from "../../protocol/parallel.ts"
import { deserializeResult, serializeResult } from "../../tasks/results.ts"
import type { Execution } from "../../tasks/worker/Execution.ts"
import { routine } from "../../tasks/worker/routine.ts"
import { bytesOf } from "../bytes.ts"
import { spansAround } from "../spans.ts"
import { BatchReply, type Weight } from "./BatchReply.ts"
import { ItemBatch } from "./ItemBatch.ts"

/** Blocks in order, on a stack on which siblings are combined as soon as both are there. */
class Tree {
  readonly #starts: Array<number> = []
  readonly #sizes: Array<number> = []
  readonly #values: Array<unknown> = []
  readonly #execution: Execution
  readonly #work: Body
  readonly #combiner: Body

  constructor(execution: Execution, [work, combiner]: ReadonlyArray<Body>) {
    this.#execution = execution
    this.#work = work!
    this.#combiner = combiner!
  }

  /** Returns a promise only where `combine` is not plain. */
  push(start: number, size: number, value: unknown): Promise<void> | undefined {
    const starts = this.#starts
    const sizes = this.#sizes
    for (let top = sizes.length - 1; top >= 0 && sizes[top] === size && starts[top] === start - size; top--) {
      if ((start - size) % (2 * size) !== 0) break
      starts.pop()
      sizes.pop()
      start -= size
      size *= 2
      value = this.#combine(this.#values.pop(), value)
      if (value instanceof Promise) return this.#pushLater(start, size, value)
    }
    starts.push(start)
    sizes.push(size)
    this.#values.push(value)
    return undefined
  }

  /** Pushes the results from one offset to another, in the largest blocks that their indices allow. */
  async pushResults(results: ListBuilder, start: number, from: number, to: number): Promise<void> {
    for (let offset = from, size = 1; offset < to; offset += size) {
      size = 1
      while ((start + offset) % (2 * size) === 0 && offset + 2 * size <= to) size *= 2
      const value = this.#block(results, offset, size)
      const combining = this.push(start + offset, size, value instanceof Promise ? await value : value)
      if (combining) await combining
    }
  }

  blocks(): Array<Block> {
    return this.#values.map((value, at) => [this.#starts[at]!, this.#sizes[at]!, this.#serialize(value)])
  }

  async fold(initial: unknown): Promise<Serialized> {
    let total = initial
    for (const value of this.#values) total = await this.#combine(total, value)
    return this.#serialize(total)
  }

  deserialize(serialized: Serialized): unknown {
    return deserializeResult(this.#work, this.#work.name, serialized)
  }

  /** Combines what pushing each result would, in the same order, without the cost of the stack. */
  #block(results: ListBuilder, offset: number, size: number): unknown {
    if (size === 1) return results.get(offset)
    if (size === 2) return this.#combine(results.get(offset), results.get(offset + 1))
    const half = size / 2
    const left = this.#block(results, offset, half)
    if (left instanceof Promise) return this.#blockLater(left, results, offset + half, half)
    const right = this.#block(results, offset + half, half)
    return right instanceof Promise ? this.#combineLater(left, right) : this.#combine(left, right)
  }

  async #blockLater(left: Promise<unknown>, results: ListBuilder, offset: number, size: number): Promise<unknown> {
    return this.#combineLater(await left, this.#block(results, offset, size))
  }

  async #combineLater(left: unknown, right: unknown): Promise<unknown> {
    return this.#combine(left, await right)
  }

  async #pushLater(start: number, size: number, value: Promise<unknown>): Promise<void> {
    await this.push(start, size, await value)
  }

  #serialize(value: unknown): Serialized {
    refuseChange(this.#work.output, value, "result", this.#work.name)
    return serializeResult(this.#work, value, this.#execution.node.limits)
  }

  #combine(left: unknown, right: unknown): unknown {
    const body = this.#combiner
    let result: unknown
    try {
      result = body.plain ? body.plain(left, right) : body.run([left, right], this.#execution)
    } catch (thrown) {
      throw this.#execution.errorOf(body, thrown)
    }
    return typeof result !== "number" && isUnfinished(result) ? this.#finish(result) : result
  }

  #finish(result: Unfinished): Promise<unknown> {
    return new Promise((reply, fail) => this.#execution.await(this.#combiner, result, { reply, fail }))
  }
}

const combined = async (tree: Tree, batch: ItemBatch, span: Span): Promise<Array<Block>> => {
  const failed = batch.failuresIn(span).map(([offset]) => offset)
  for (const { from, to } of spansAround(failed, span))
    await tree.pushResults(batch.results, batch.detail.start, from, to)
  return tree.blocks()
}

const reduce = routine(REDUCE, (execution, input, detail, bodies) => {
  const batch = new ItemBatch(execution, bodies[0]!, input, detail)
  const reply: BatchReply = new BatchReply(batch, async (span) => {
    const blocks = await combined(new Tree(execution, bodies), batch, span)
    const weights = blocks.map(([start, , value]): Weight => [start - detail.start, bytesOf(value)])
    return reply.divide(span, weights).map(({ from, to }) => ({
      from,
      to,
      payload: blocks.filter(([start]) => start >= detail.start + from && start < detail.start + to),
    }))
  })
  batch.run(reply)
})

const mergeBlocks = async (tree: Tree, { blocks, initial }: MergeDetail): Promise<unknown> => {
  for (const [start, size, value] of blocks) await tree.push(start, size, tree.deserialize(value))
  return initial ? tree.fold(tree.deserialize(initial[0])) : tree.blocks()
}

const merge = routine(MERGE, (execution, _input, detail, bodies) => {
  mergeBlocks(new Tree(execution, bodies), detail).then(
    (value) => execution.reply(value),
    (error) => execution.fail(error),
  )
})

export const reduceHandlers: ReadonlyArray<MessageHandler> = [reduce, merge]
