/** Reads a .npy file, of which each worker takes its own rows. */
import { constants, type FileHandle, open } from "node:fs/promises"
import { resolve } from "node:path"
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import { type Op, type Owned, RemoteRef, Task } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkPath } from "../../checks.ts"
import type { On } from "../../parts/shares.ts"
import { InvalidFile, Refusal, reading } from "../../table/files/InvalidFile.ts"
import { type AnyArray, build, type Filling, type Held, settle, split } from "../Layout.ts"
import { allocate, type Numbers } from "../Numbers.ts"
import { dtypeOf } from "./dtypes.ts"
import { type Header, product, readExactly, readHeader } from "./header.ts"

/** One read takes this much, so that a part needs little memory beside its own. */
const BLOCK_BYTES = 2 ** 20

/** Gives the numbers from an index on, in the file's order: as many as a block holds, and none from `end` on. */
type ReadBlock = (index: number, end: number) => Promise<Numbers>

/** Opening a pipe would otherwise wait for its writer. */
const FLAGS = constants.O_RDONLY | constants.O_NONBLOCK

const withFile = <A>(path: string, use: (file: FileHandle, signal: AbortSignal) => Promise<A>) =>
  Effect.tryPromise({
    try: (signal) =>
      reading(path, 0, async () => {
        const file = await open(path, FLAGS)
        return use(file, signal).finally(() => file.close())
      }),
    catch: (error) => error as InvalidFile,
  })

/** Each block takes the memory of the one before. */
const blocksOf = (file: FileHandle, { descr, offset }: Header, signal: AbortSignal): ReadBlock => {
  const { bytes, decode } = dtypeOf(descr)
  const memory = Buffer.alloc(BLOCK_BYTES)
  return async (index, end) => {
    signal.throwIfAborted()
    const block = memory.subarray(0, (end - index) * bytes)
    await readExactly(file, block, offset + index * bytes)
    return decode(block)
  }
}

const fillByRows = async ({ data, start, columns }: Held, read: ReadBlock): Promise<void> => {
  const first = start * columns
  for (let at = 0; at < data.length; ) {
    const block = await read(first + at, first + data.length)
    data.set(block, at)
    at += block.length
  }
}

/** In Fortran order the first axis varies fastest, and in a row the last. This gives the row's index for the file's. */
const columnAt = (index: number, axes: ReadonlyArray<number>): number => {
  let [column, rest] = [0, index]
  for (const length of axes) {
    column = column * length + (rest % length)
    rest = Math.floor(rest / length)
  }
  return column
}

/** One block serves many columns where those are short. */
const fillByColumns = async (part: Held, [allRows = 1, ...axes]: Header["shape"], read: ReadBlock): Promise<void> => {
  const { data, start, rows, columns } = part
  const end = (columns - 1) * allRows + start + rows
  let block: ArrayLike<number> = []
  let blockStart = 0
  for (let stored = 0; stored < columns; stored++) {
    const column = columnAt(stored, axes)
    for (let row = 0, index = stored * allRows + start; row < rows; row++, index++) {
      if (index >= blockStart + block.length) [block, blockStart] = [await read(index, end), index]
      data[row * columns + column] = block[index - blockStart]!
    }
  }
}

const readPart = Task.make(
  "tutti/array/readNpy",
  { error: InvalidFile },
  ([part, { path, header }]: [Held, { path: string; header: Header }]) =>
    withFile(path, async (file, signal) => {
      if (!isDeepStrictEqual(await readHeader(file), header))
        throw new Refusal("a worker found another array there than the caller did. All must see the same file.")
      const columns = product(header.shape.slice(1))
      const filling = settle(part, allocate(dtypeOf(header.descr).type, part.rows * columns), columns)
      const read = blocksOf(file, header, signal)
      if (part.rows > 0) await (header.isFortran ? fillByColumns(part, header.shape, read) : fillByRows(part, read))
      return filling
    }),
)

/**
 * Reads a file of `numpy.save`, which every worker must see at the same path. The first axis gives the rows, and the
 * others are flattened into the columns. A 64-bit integer becomes a float, or is refused if that would round it.
 */
export const readNpy = (file: string, options?: On): Owned<AnyArray, InvalidFile> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.readNpy", options, { on: true })
    yield* checkPath("DArray.readNpy", file)
    const path = resolve(file)
    const header = yield* withFile(path, readHeader)
    const parts = yield* split(header.shape[0] ?? 1, options)
    return yield* build<Numbers, InvalidFile>(
      parts,
      (ref) => RemoteRef.use(ref, readPart, { input: { path, header } }) as Op<Filling, InvalidFile>,
    )
  }).pipe(operation)
