/** `readNpy` and `writeNpy`, against the real NumPy. */
import { execFile } from "node:child_process"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { Effect } from "effect"
import { DArray } from "tutti/data"
import { beforeAll, expect } from "vitest"
import { ensurePython } from "../../../../tools/python.mjs"
import { failure } from "../../../runtime/test/harness.ts"
import { inProcess, newDirectory } from "./ground.ts"

/** The first run downloads Python. */
const SET_UP_MILLIS = 600_000

const TYPES = {
  Float64Array: ["f8", "i8", "u8"],
  Float32Array: ["f4", "f2"],
  Int32Array: ["i4"],
  Uint32Array: ["u4"],
  Int16Array: ["i2"],
  Uint16Array: ["u2"],
  Int8Array: ["i1"],
  Uint8Array: ["u1", "b1"],
}

const folder = newDirectory()

const numpy = async (command) =>
  JSON.parse(
    (await promisify(execFile)(ensurePython(), [join(import.meta.dirname, "oracle.py"), command, folder])).stdout,
  )

let cases

beforeAll(async () => {
  cases = await numpy("write")
}, SET_UP_MILLIS)

inProcess("every dtype, byte order, layout and version is read as NumPy has it, and written back", function* () {
  for (const { name, about, code, shape } of cases) {
    const array = yield* DArray.readNpy(join(folder, `${name}.npy`))
    const expected = new Float64Array(new Uint8Array(readFileSync(join(folder, `${name}.raw`))).buffer)
    const found = yield* DArray.gather(array)
    expect(TYPES[array.type], about).toContain(code)
    expect([array.rows, found.length], about).toEqual([shape[0] ?? 1, expected.length])
    expect(
      expected.findIndex((number, at) => !Object.is(number, found[at])),
      about,
    ).toBe(-1)
    const isDefault = shape.length === 1 || (shape.length === 2 && shape[1] > 1)
    yield* DArray.writeNpy(array, join(folder, `${name}.ours`), isDefault ? undefined : { shape })
  }
  expect(yield* Effect.promise(() => numpy("check"))).toEqual(Object.fromEntries(cases.map(({ name }) => [name, true])))
})

inProcess("what NumPy writes and an array cannot hold is refused, with the reason", function* () {
  const reasons = {
    "complex.npy": '"<c16"',
    "text.npy": '"<U1"',
    "dates.npy": '"<M8[D]"',
    "objects.npy": '"|O"',
    "fields.npy": "named fields",
    "no-columns.npy": "(2, 0) has no columns",
    "long.npy": "the integer -9007199254740993",
    "unsigned.npy": "the integer 18446744073709551615",
    "archive.npz": "Unzip it",
    "two.npy": "several arrays",
  }
  for (const [name, reason] of Object.entries(reasons))
    expect((yield* failure(DArray.InvalidFile, DArray.readNpy(join(folder, name)))).message).toContain(reason)
})
