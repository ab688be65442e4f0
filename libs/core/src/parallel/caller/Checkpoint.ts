/**
 * Lets a parallel operation resume. Each record holds the results of neighbouring items, with a digest of those items,
 * and stands in for them only where the digest still matches. So the input is read once, as lazily as without it.
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type ClusterError, InvalidValue, StoreFailed } from "../../base/Errors.ts"
import { identityOfClosure } from "../../cluster/Closures.ts"
import type { Code } from "../../cluster/Code.ts"
import { deserialize, fromBytes, toBytes } from "../../codec/codec.ts"
import { type List, toArray } from "../../codec/columns.ts"
import { encodeWith } from "../../codec/schemas.ts"
import type { Node } from "../../kernel/Node.ts"
import type { CheckpointFiles, CheckpointRecord } from "../../plugins/CheckpointFiles.ts"
import { digestOf } from "../../protocol/code.ts"
import { isClosure, isSource } from "../../protocol/tasks.ts"
import { type Feed, type Slice, sliceOf } from "./feeds.ts"

/** A batch's items as they were when it was sent: the first number of a range, or their bytes. */
type ItemsDigest = number | Uint8Array

/** Records the results of a batch's items from one offset to another. */
export type Recorder = (from: number, to: number, results: unknown) => void

/** The first release saw only a task's own file. For a file that imports nothing, the two are the same. */
const identityOf = (code: Code, seesImports: boolean): unknown => {
  const { spec, name, version } = code
  if (version !== undefined) return [name, `version ${version}`]
  if (isClosure(spec)) return identityOfClosure(code, spec.closure, spec.captures)
  if (isSource(spec)) return [spec.source, toBytes(deserialize(spec.captures), "captures")]
  if (seesImports && spec.ids) return [name, ...spec.ids.map((id) => (id ? `hash ${digestOf(id)}` : spec.identity))]
  if (spec.identity !== undefined) return [name, spec.identity]
  throw new InvalidValue({
    message: `A checkpoint could not notice a change in the task "${name}", whose code is not in a file here. Give the task a \`version\`.`,
  })
}

const joined = (first: Slice | undefined, second: Slice | undefined): Slice | undefined => {
  if (!first || !second) return first ?? second
  const items =
    typeof first.items === "number" ? first.items : toArray(first.items).concat(toArray(second.items as List))
  return { start: first.start, count: first.count + second.count, items }
}

/** A feed that leaves out the items whose results are on record. */
export class Checkpoint implements Feed {
  taken = 0
  readonly files: CheckpointFiles
  /** Takes recorded results, unless they no longer fit their schema. */
  restore: (start: number, count: number, results: unknown) => boolean = () => false
  readonly #node: Node
  readonly #code: Code
  readonly #source: Feed
  readonly #directory: string
  /** Those that are still ahead, the next one last. Of those that begin together, the longest is tried first. */
  readonly #records: Array<CheckpointRecord>
  /** Items that were read to check a record, and are not taken yet. */
  #ahead: Slice | undefined
  #hasWarned = false

  private constructor(node: Node, code: Code, source: Feed, directory: string, files: CheckpointFiles) {
    this.files = files
    this.#node = node
    this.#code = code
    this.#source = source
    this.#directory = directory
    this.#records = files.records.toSorted((a, b) => b.start - a.start || a.count - b.count)
    if (files.hasOutdated && files.records.length === 0) this.#warn("other code")
    if (files.hasFormer) {
      node.warn(
        `The checkpoint in ${directory} has results of "${code.name}" from an earlier release of Tutti, which did not record what the task imports. They are used. If an imported file or a package has changed since, remove the directory and run again.`,
      )
    }
  }

  /** `codes` are the work and then whatever else decides the results. It throws where one has no identity. */
  static open(
    node: Node,
    directory: string,
    operation: string,
    codes: readonly [Code, ...Array<Code>],
    source: Feed,
  ): Effect.Effect<Checkpoint, StoreFailed | ClusterError, Scope.Scope> {
    const { storage } = node.platform
    if (typeof directory !== "string" || directory === "")
      throw new InvalidValue({
        message: `\`checkpoint\` must be a directory's path, not ${JSON.stringify(directory)}.`,
      })
    if (!storage) throw new StoreFailed({ message: "This cluster has no files, so it cannot keep a checkpoint." })
    const subject = {
      name: `${operation} ${codes[0].name}`,
      identity: toBytes(codes.map((code) => identityOf(code, true))),
      formerIdentity: toBytes(codes.map((code) => identityOf(code, false))),
    }
    const opened = storage.openCheckpoint(directory, subject)
    return Effect.map(opened, (files) => new Checkpoint(node, codes[0], source, directory, files))
  }

  get total(): number | undefined {
    return this.#source.total
  }

  get isEnded(): boolean {
    return this.taken === this.total
  }

  take(most: number): Slice | undefined {
    if (this.files.isBehind) return undefined
    while (this.#restoreNext());
    const untilRecord = (this.#records.at(-1)?.start ?? Infinity) - this.taken
    return this.#pass(Math.min(most, untilRecord))
  }

  close(): void {
    this.#source.close()
  }

  /** For a batch that is about to be sent. Throws for items that cannot be stored, as handles cannot. */
  recorderOf(batch: Slice, written: (failure?: StoreFailed) => void): Recorder {
    const snapshot = this.#snapshot(batch)
    let items: Array<unknown> | undefined
    const narrowed = (from: number, to: number): ItemsDigest => {
      if (typeof snapshot === "number") return snapshot + from
      if (to - from === batch.count) return snapshot
      items ??= fromBytes(snapshot) as Array<unknown>
      return toBytes(items.slice(from, to))
    }
    return (from, to, values) => {
      const [results, digest] = [toBytes(values, "results"), this.#digest(narrowed(from, to))]
      this.files.append({ start: batch.start + from, count: to - from, digest, results }, written)
    }
  }

  #snapshot({ items }: Slice): ItemsDigest {
    if (typeof items === "number") return items
    const { schemas, name } = this.#code
    const all = toArray(items)
    return toBytes(schemas.input ? all.map((item) => encodeWith(schemas.input, item, "input", name)) : all, "items")
  }

  #digest(snapshot: ItemsDigest): string {
    return typeof snapshot === "number" ? `range ${snapshot}` : this.files.digest(snapshot)
  }

  /** Whether the next items had a record that still holds. */
  #restoreNext(): boolean {
    let isStale = false
    while (this.#records.length > 0 && this.#records.at(-1)!.start <= this.taken) {
      const record = this.#records.pop()!
      if (record.start < this.taken) continue
      const slice = this.#peekAll(record.count)
      if (slice?.count === record.count && this.#matches(slice, record)) return this.#pass(record.count) !== undefined
      isStale ||= slice !== undefined
    }
    if (isStale) this.#warn("other items")
    return false
  }

  #matches(slice: Slice, { start, count, digest, results }: CheckpointRecord): boolean {
    let snapshot: ItemsDigest
    try {
      snapshot = this.#snapshot(slice)
    } catch {
      // The item at fault is told of, with its index, when it is sent.
      return false
    }
    return this.#digest(snapshot) === digest && this.restore(start, count, fromBytes(results))
  }

  /** A source may give fewer items than it has, where they are large. */
  #peekAll(count: number): Slice | undefined {
    for (;;) {
      const { taken } = this.#source
      const slice = this.#peek(count)
      if (slice?.count === count || this.#source.taken === taken) return slice
    }
  }

  #peek(count: number): Slice | undefined {
    this.#ahead = joined(this.#ahead, this.#source.take(count - (this.#ahead?.count ?? 0)))
    return this.#ahead && count > 0 ? sliceOf(this.#ahead, 0, Math.min(count, this.#ahead.count)) : undefined
  }

  #pass(count: number): Slice | undefined {
    const slice = this.#peek(count)
    if (!slice) return undefined
    const ahead = this.#ahead!
    this.#ahead = slice.count < ahead.count ? sliceOf(ahead, slice.count, ahead.count) : undefined
    this.taken += slice.count
    return slice
  }

  #warn(difference: string): void {
    if (this.#hasWarned) return
    this.#hasWarned = true
    this.#node.warn(
      `The checkpoint in ${this.#directory} has results of "${this.#code.name}" for ${difference}. They are not used, and that work is done afresh.`,
    )
  }
}
