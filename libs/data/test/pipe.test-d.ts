import { type Effect, pipe } from "effect"
import { DArray, DTable, Partitions } from "tutti/data"
import { expectTypeOf, test } from "vitest"

type Sale = { city: string; price: number }

declare const sales: DTable.DTable<Sale>
declare const byCity: DTable.Grouped<string, Sale>
declare const cities: DTable.DTable<{ city: string; size: number }>
declare const array: DArray.DArray<Float32Array>
declare const texts: Partitions.Partitions<string>

const success = <A, E, R>(_effect: Effect.Effect<A, E, R>) => expectTypeOf<A>()

test("a pipe knows the rows of its table", () => {
  success(
    pipe(
      sales,
      DTable.filter((sale) => sale.price > 1),
    ),
  ).toEqualTypeOf<DTable.DTable<Sale>>()
  success(
    pipe(
      byCity,
      DTable.map((sale) => ({ n: sale.price })),
    ),
  ).toEqualTypeOf<DTable.Grouped<string, { n: number }>>()
  success(pipe(sales, DTable.groupBy("city"))).toEqualTypeOf<DTable.Grouped<string, Sale>>()
  success(
    pipe(
      sales,
      DTable.groupBy((sale) => sale.price > 1),
    ),
  ).toEqualTypeOf<DTable.Grouped<boolean, Sale>>()
  success(pipe(byCity, DTable.group("Oslo"))).toEqualTypeOf<DTable.DTable<Sale>>()
  success(pipe(sales, DTable.select("city"))).toEqualTypeOf<DTable.DTable<Pick<Sale, "city">>>()
  success(pipe(sales, DTable.sort("price"))).toEqualTypeOf<DTable.DTable<Sale>>()
  success(pipe(sales, DTable.aggregate({ total: ["sum", "price"] }))).toExtend<{ total: number | null }>()
  success(pipe(byCity, DTable.aggregate({ n: ["count"] }))).toExtend<Array<{ n: number }>>()
  success(
    pipe(
      sales,
      DTable.reduce((a, b) => a + b, { columns: ["price"] }),
    ),
  ).toExtend<{ price: number | null }>()
  success(pipe(sales, DTable.innerJoin(cities, { on: "city" }))).toExtend<DTable.DTable<Sale & { size: number }>>()
  // @ts-expect-error
  pipe(sales, DTable.select("cost"))
  // @ts-expect-error
  pipe(sales, DTable.sort("cost"))
})

test("a pipe knows what an array and partitions hold", () => {
  success(pipe(array, DArray.slice(0, 1))).toEqualTypeOf<Float32Array>()
  success(
    pipe(
      array,
      DArray.map(({ data }) => data),
    ),
  ).toEqualTypeOf<DArray.DArray<Float32Array>>()
  success(
    pipe(
      texts,
      Partitions.map((text) => text.length),
    ),
  ).toEqualTypeOf<Partitions.Partitions<number>>()
})
