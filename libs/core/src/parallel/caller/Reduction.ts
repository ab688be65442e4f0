/** The caller's side of a reduction. worker/reduce.ts says how results are combined. */
import * as Exit from "effect/Exit"
import type { Code } from "../../cluster/Code.ts"
import { deserialize, serialize } from "../../codec/codec.ts"
import { type List, toArray } from "../../codec/columns.ts"
import { keep, type Serialized, sizeOf } from "../../codec/Payload.ts"
import { encodeWith, refuseChange } from "../../codec/schemas.ts"
import { type Block, MAP, MERGE, type MergeDetail, REDUCE } from "../../protocol/parallel.ts"
import { type CallType, isClosure } from "../../protocol/tasks.ts"
import { deserializeResult } from "../../tasks/results.ts"
import { deserializeList } from "../lists.ts"
import type { MapRun, ResultSink } from "./MapRun.ts"

/** Blocks are sent to be merged once this many, or this much, has gathered. That keeps the caller's memory flat. */
const MERGE_BLOCKS = 256
const MERGE_BYTES = 4 * 1024 * 1024

const leavesOf = (start: number, results: Array<unknown>) => results.map((value, offset) => [start + offset, 1, value])

/** Holds blocks without opening them, and has workers merge them. */
export class Reduction implements ResultSink {
  readonly operation: CallType
  readonly aid: Code
  readonly #run: MapRun
  readonly #merge: CallType
  readonly #initial: Serialized
  /** Whether results are checked and combined on this node: a worker that only offers the task's name lacks its schema. */
  readonly #isLocal: boolean
  #blocks: Array<Block> = []
  #gathered = 0
  #gatheredBytes = 0

  /** Throws where `initial` cannot be sent. */
  constructor(run: MapRun, combine: Code, initial: unknown) {
    const { spec, needs, schemas, schemasAt } = run.code
    this.#isLocal = needs !== undefined && schemas.output !== undefined
    const constants = [this.#isLocal ? schemasAt : spec, combine.spec]
    const bytes = (run.code.operation(MAP).bytes ?? 0) + (combine.operation(MAP).bytes ?? 0)
    this.#run = run
    this.aid = combine
    this.operation = this.#isLocal ? run.code.operation(MAP) : { ...REDUCE, constants, bytes }
    // A merge needs the work only for its name and its schemas, so a closure's values do not travel a second time.
    const merged = isClosure(spec) ? { kind: "source", name: spec.name, source: "() => {}" } : constants[0]
    this.#merge = { ...MERGE, constants: [merged, combine.spec], bytes }
    this.#initial = this.#serialize(initial, "initial")
  }

  open(payload: unknown, count: number): List | undefined {
    if (this.#isLocal) return deserializeList(payload, count)
    this.#gather(payload as Array<Block>)
    return undefined
  }

  #gather(blocks: ReadonlyArray<Block>): void {
    for (const block of blocks) {
      this.#blocks.push(block)
      this.#gathered++
      this.#gatheredBytes += sizeOf(block[2])
    }
    const mostBytes = Math.min(MERGE_BYTES, this.#run.node.limits.frameBytes / 4)
    if (this.#gathered >= MERGE_BLOCKS || this.#gatheredBytes >= mostBytes) {
      this.#send(undefined, (merged) => this.#blocks.push(...(merged as Array<Block>)))
    }
  }

  collect(start: number, values: List): void {
    this.#gather(toArray(values).map((value, offset): Block => [start + offset, 1, this.#serialize(value, "result")]))
  }

  extract(payload: unknown, start: number, end: number): unknown {
    const blocks = (payload as Array<Block>).filter(([at]) => at >= start && at < end)
    return blocks.map(([at, size, value]) => [at, size, deserialize(keep(value))])
  }

  restore(extracted: unknown, start: number): void {
    const saved = extracted as Array<unknown>
    const blocks = this.#isLocal ? leavesOf(start, saved) : saved
    const { limits } = this.#run.node
    this.#gather((blocks as Array<Block>).map(([at, size, value]) => [at, size, serialize(value, "result", limits)]))
  }

  finish(): void {
    const { schemas, name } = this.#run.code
    const end = (total: unknown) => this.#run.end(Exit.succeed(deserializeResult(schemas, name, total)))
    if (this.#blocks.length === 0) end(this.#initial)
    else this.#send([this.#initial], end)
  }

  #serialize(value: unknown, root: string): Serialized {
    const { code, node } = this.#run
    refuseChange(code.schemas.output, value, root, code.name)
    return keep(serialize(encodeWith(code.schemas.output, value, root, code.name), root, node.limits))
  }

  #send(initial: MergeDetail["initial"], reply: (answer: unknown) => void): void {
    const blocks = this.#blocks.sort((a, b) => a[0] - b[0])
    for (const block of blocks) keep(block[2])
    this.#blocks = []
    this.#gathered = this.#gatheredBytes = 0
    const detail: MergeDetail = { blocks, initial }
    const where = this.#isLocal && { target: this.#run.node.id }
    this.#run.submit(
      { operation: this.#merge, detail, demand: undefined, ...where },
      { reply, fail: (error) => this.#run.fail(error) },
    )
  }
}
