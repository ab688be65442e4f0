/** The caller's side of `map`: it holds the results of each batch as they came, and makes one array at the end. */
import * as Exit from "effect/Exit"
import { type List, toArray } from "../../codec/columns.ts"
import { MAP } from "../../protocol/parallel.ts"
import type { CallType } from "../../protocol/tasks.ts"
import { deserializeList } from "../lists.ts"
import type { MapRun, ResultSink } from "./MapRun.ts"

/** Fewer than any engine allows a call to have. */
const MAX_ARGUMENTS = 10_000

/** The engine turns an array that is given a greater length into a hash table. */
const MAX_PRESIZED_LENGTH = 2 ** 25

/** `concat` copies whole blocks of memory, which `flat` and a loop do not. */
const concatenated = (parts: ReadonlyArray<List>): Array<unknown> => {
  let all: Array<unknown> = []
  for (let at = 0; at < parts.length; at += MAX_ARGUMENTS)
    all = all.concat(...parts.slice(at, at + MAX_ARGUMENTS).map(toArray))
  return all
}

/** Copies each number once, where `concat` would first need an array of each part. */
const joinedNumbers = (parts: ReadonlyArray<List>, length: number): Array<unknown> => {
  // An array that began with no fraction would be allocated a second time at the first, which doubles the cost.
  const all: Array<unknown> = [0.5]
  all.length = length
  let at = 0
  for (const part of parts) {
    const numbers = part instanceof Float64Array ? part : new Float64Array(part as ArrayLike<number>)
    copyInto(all, at, numbers)
    at += numbers.length
  }
  return all
}

/** It sees one type of list only, so the engine boxes no number on the way. */
const copyInto = (all: Array<unknown>, at: number, numbers: Float64Array): void => {
  for (let index = 0; index < numbers.length; index++) all[at + index] = numbers[index]
}

const holdsNumbers = (part: List): boolean =>
  Array.isArray(part) ? part.every((value) => typeof value === "number") : typeof part[0] === "number"

export class Collection implements ResultSink {
  readonly operation: CallType
  readonly open = deserializeList
  readonly #run: MapRun
  readonly #parts: Array<readonly [start: number, values: List]> = []
  #length = 0
  #hasColumn = false

  constructor(run: MapRun) {
    this.operation = run.code.operation(MAP)
    this.#run = run
  }

  collect(start: number, values: List): void {
    this.#parts.push([start, values])
    this.#length += values.length
    this.#hasColumn ||= !Array.isArray(values)
  }

  finish(): void {
    const parts = this.#parts.sort((a, b) => a[0] - b[0]).map(([, values]) => values)
    const isNumbers = this.#hasColumn && this.#length <= MAX_PRESIZED_LENGTH && parts.every(holdsNumbers)
    this.#run.end(Exit.succeed(isNumbers ? joinedNumbers(parts, this.#length) : concatenated(parts)))
  }
}
