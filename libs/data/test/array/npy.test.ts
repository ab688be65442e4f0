/** Damage and bad input. npy.long.test.ts has NumPy's own files. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { gunzipSync } from "node:zlib"
import { Effect } from "effect"
import { InvalidValue, RefReleased, StoreFailed } from "tutti"
import { DArray } from "tutti/data"
import { expect } from "vitest"
import { failure } from "../../../runtime/test/harness.ts"
import { inProcess, newDirectory, upTo } from "./ground.ts"

const NUMBERS = upTo(6, Int16Array)

const written = Effect.gen(function* () {
  const directory = newDirectory()
  const [file, array] = [join(directory, "a.npy"), yield* DArray.scatter(NUMBERS, { columns: 2 })]
  yield* DArray.writeNpy(array, file)
  return { directory, file, array, bytes: readFileSync(file) }
})

inProcess("a file that is cut short anywhere, or has a damaged byte in its header, is refused", function* () {
  const { file, bytes } = yield* written
  const cuts = Array.from(bytes, (_, length) => bytes.subarray(0, length))
  const flips = Array.from({ length: bytes.length - NUMBERS.byteLength }, (_, at) => bytes.with(at, bytes[at] ^ 4))
  for (const damaged of [...cuts, ...flips]) {
    writeFileSync(file, damaged)
    expect(yield* failure(DArray.InvalidFile, DArray.readNpy(file))).toMatchObject({ file })
  }
})

inProcess("the headers of other writers, and of Python 2, are read", function* () {
  const { file, bytes } = yield* written
  for (const dict of [
    "{'descr': '<i2', 'fortran_order': False, 'shape': (3L, 2L), }",
    '{"shape":(3,2,),"fortran_order":False,"descr":"=i2"}\n',
  ]) {
    writeFileSync(
      file,
      Buffer.concat([bytes.subarray(0, 8), Buffer.of(dict.length, 0), Buffer.from(dict), bytes.subarray(-12)]),
    )
    const array = yield* DArray.readNpy(file, { on: [3, 4] })
    expect([array.columns, array.parts.length, yield* DArray.gather(array)]).toEqual([2, 2, NUMBERS])
  }
})

inProcess("a name that ends in .gz is written compressed, and refused with that reason", function* () {
  const { file, array, bytes } = yield* written
  yield* DArray.writeNpy(array, `${file}.gz`)
  expect(gunzipSync(readFileSync(`${file}.gz`))).toEqual(bytes)
  expect((yield* failure(DArray.InvalidFile, DArray.readNpy(`${file}.gz`))).message).toContain("Decompress it")
})

inProcess("bad input is named, and a write that fails leaves the earlier file", function* () {
  const { directory, file, array, bytes } = yield* written
  const cases = [
    [DArray.InvalidFile, DArray.readNpy(`${file}x`), "no such file"],
    [DArray.InvalidFile, DArray.readNpy(directory), "not a plain file"],
    [InvalidValue, DArray.readNpy(undefined), "the path of a file"],
    [InvalidValue, DArray.writeNpy(array, ""), "the path of a file"],
    [InvalidValue, DArray.writeNpy(array, file, { shape: [4, 2] }), "whose product is 6"],
    [StoreFailed, DArray.writeNpy(array, join(file, "below.npy")), "The array could not be written"],
    [RefReleased, Effect.andThen(DArray.release(array), DArray.writeNpy(array, file)), "released"],
  ]
  for (const [type, effect, message] of cases) expect((yield* failure(type, effect)).message).toContain(message)
  expect([readdirSync(directory), readFileSync(file)]).toEqual([["a.npy"], bytes])
})
