/** The readers of Arrow and Parquet, against the files that the real pyarrow and polars write. */
import { execFile } from "node:child_process"
import { readdirSync, readFileSync, realpathSync } from "node:fs"
import { join } from "node:path"
import { inspect, isDeepStrictEqual, promisify } from "node:util"
import { Effect } from "effect"
import { DTable } from "tutti/data"
import { beforeAll, expect } from "vitest"
import { ensureOracles } from "../../../../tools/python.mjs"
import { workbench } from "./workbench.ts"

/** The first run downloads both libraries. */
const SET_UP_MILLIS = 600_000
/** Each test reads dozens of files. */
const GROUP_MILLIS = 300_000

const { it, folder } = workbench()

beforeAll(
  () => promisify(execFile)(ensureOracles(), [join(import.meta.dirname, "oracle.py"), folder]).then(() => {}),
  SET_UP_MILLIS,
)

const REVIVERS: Record<string, (content: never) => unknown> = {
  number: Number,
  text: String,
  bigint: BigInt,
  date: (millis: number) => new Date(millis),
  bytes: (hex: string) => new Uint8Array(Buffer.from(hex, "hex")),
  map: (pairs: Array<[unknown, unknown]>) => new Map(pairs),
  object: Object.fromEntries,
}

type Columns = Record<string, Array<unknown>>
const expectations = new Map<string, Columns>()

const expectationOf = (file: string): Columns => {
  const path = realpathSync(`${file}.json`)
  const revive = (_: string, value: { as?: string; of: never } | null) =>
    value?.as ? REVIVERS[value.as]!(value.of) : value
  if (!expectations.has(path))
    expectations.set(path, Object.fromEntries(JSON.parse(readFileSync(path, "utf8"), revive)))
  return expectations.get(path)!
}

/** The first wrong value of each column, since a diff of whole tables would bury it. */
const differences = (found: Columns, expected: Columns): Array<string> =>
  Object.keys({ ...expected, ...found }).flatMap((name) => {
    const [ours, theirs] = [found[name], expected[name]]
    if (ours?.length !== theirs?.length) return `"${name}" has ${ours?.length} rows, not ${theirs?.length}`
    const row = theirs!.findIndex((value, i) => !Object.is(ours![i], value) && !isDeepStrictEqual(ours![i], value))
    return row < 0 ? [] : `"${name}", row ${row}: ${inspect(ours![row])}, not ${inspect(theirs![row])}`
  })

for (const group of ["pyarrow-arrow", "pyarrow-parquet", "polars-arrow", "polars-parquet"]) {
  const [writer, format] = group.split("-")
  it(
    `every kind of ${format} file that ${writer} writes has the values that pyarrow finds in it`,
    function* () {
      const names = readdirSync(join(folder, group)).filter((name) => !name.endsWith(".json"))
      expect(names.length).toBeGreaterThan(10)
      const faults: Array<string> = []
      for (const name of names) {
        const file = join(folder, group, name)
        const found = yield* Effect.flatMap(DTable.read(file, { blockSize: 1 }), DTable.toColumns).pipe(
          Effect.match({
            onSuccess: (columns) => differences(columns, expectationOf(file)),
            onFailure: (error) => [error.message],
          }),
        )
        faults.push(...found.map((fault) => `${name}: ${fault}`))
      }
      expect(faults).toEqual([])
    },
    GROUP_MILLIS,
  )
}

const special = (name: string) => join(folder, "special", name)

for (const format of ["arrow", "parquet"]) {
  it(`polars' 128-bit integers and null arrays are read from ${format}`, function* () {
    expect(yield* DTable.toColumns(yield* DTable.read(special(`int128.${format}`)))).toEqual({
      signed: [-(2n ** 127n), null, 1n],
      unsigned: [2n ** 128n - 1n, null, 1n],
      small: [-5, null, 1],
      nested: [[-5n], [null], [1n]],
      record: [{ signed: -(2n ** 127n) }, { signed: null }, { signed: 1n }],
      array: [[1, null], null, [3, 4]],
    })
  })

  it(`a time in ${format} that no Date can hold is refused, and the other columns are read`, function* () {
    const file = special(`far.${format}`)
    const table = yield* DTable.read(file)
    expect(yield* Effect.flip(DTable.toRows(table))).toMatchObject({
      _tag: "InvalidFile",
      file,
      message: expect.stringMatching(/column "until".*no Date can hold.*`select` the other columns/),
    })
    expect(yield* DTable.toRows(yield* DTable.select(table, ["id"]))).toEqual([{ id: 1 }])
  })
}

it("the first version of Feather is refused by its name", function* () {
  expect((yield* Effect.flip(DTable.read(special("version-1.feather")))).message).toContain("version 1 of Feather")
})
