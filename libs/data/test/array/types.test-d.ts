import { Effect, Schema } from "effect"
import { type ClusterError, Task } from "tutti"
import { DArray, Partitions, SharedArray } from "tutti/data"
import { expectTypeOf, test } from "vitest"

class Odd extends Schema.TaggedError<Odd>()("Odd", {}) {}

test("the types of elements, results and errors flow through the operations", () => {
  Effect.gen(function* () {
    const ints = yield* DArray.scatter(new Int32Array(4))
    const floats = yield* DArray.map(ints, ({ data }) => Float32Array.from(data))
    expectTypeOf(yield* DArray.gather(floats)).toExtend<Float32Array>()
    const total = yield* DArray.mapReduce(
      [ints, floats],
      ([a, b]) => {
        expectTypeOf(a.data).toExtend<Int32Array>()
        return b.rows
      },
      (left, right) => left + right,
    )
    expectTypeOf(total).toEqualTypeOf<number>()
    expectTypeOf(yield* DArray.median(floats)).toEqualTypeOf<Array<number>>()
    expectTypeOf(yield* DArray.stats(floats, { by: ints })).toEqualTypeOf<Map<number, DArray.Stats>>()
    const made = yield* DArray.generate({ rows: 2 }, ({ rows }) => new Uint8Array(rows))
    expectTypeOf(made.type).toEqualTypeOf<"Uint8Array">()

    const scaled = yield* DArray.map(ints, ([{ data }, by]) => Float32Array.from(data, (x) => x * by), { input: 2 })
    expectTypeOf(scaled.type).toEqualTypeOf<"Float32Array">()
    const joined = DArray.mapReduce(
      [ints, floats],
      ([[a], unit]) => a.rows + unit,
      (left, right) => left + right,
      { input: "m" },
    )
    expectTypeOf(yield* joined).toEqualTypeOf<string>()
    const edges = yield* DArray.mapOverlap(ints, ({ before }) => before, { depth: 1 })
    expectTypeOf(edges.type).toEqualTypeOf<"Int32Array">()
    yield* DArray.mapOverlap(ints, ([{ after }, by]) => after.map((x) => x * by), { depth: 1, input: 2 })
    const shift = Task.make("shift", ([{ data }, by]: [DArray.Part<Int32Array>, number]) => data.map((x) => x + by))
    yield* DArray.update(shift, { input: 1 })(ints)
    // @ts-expect-error The work takes a number.
    DArray.update(ints, shift, { input: "1" })

    const check = Task.make("check", { error: Odd }, (_: Int32Array) => Effect.fail(new Odd()))
    expectTypeOf(yield* Effect.flip(DArray.mapRows(ints, check))).not.toExtend<ClusterError>()
    // @ts-expect-error The work takes rows of another type.
    DArray.mapRows(floats, check)

    const lengths = yield* Partitions.map(yield* Partitions.split(["a"]), (texts) => texts.length)
    expectTypeOf(yield* Partitions.gather(lengths)).toEqualTypeOf<Array<number>>()
  })
  expectTypeOf(Atomics.add(SharedArray.make(Int32Array, 1), 0, 1)).toEqualTypeOf<number>()
})
