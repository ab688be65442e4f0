import fc from "fast-check"
import { expect, test } from "vitest"
import { IdTable } from "../src/base/IdTable.ts"

test("a table of ids acts as a Map does, however long its entries stay", () => {
  const removals = fc.option(fc.oneof(fc.constant(-1), fc.nat()), { freq: 3 })
  const runs = fc.tuple(fc.constantFrom(1, 2 ** 31 - 50, 2 ** 32 - 50), fc.array(removals, { size: "large" }))
  const check = ([first, steps]) => {
    const [table, model] = [new IdTable(), new Map()]
    for (const [at, removal] of steps.entries()) {
      const entry = { id: first + at }
      table.add(entry.id, entry)
      model.set(entry.id, entry)
      const id = removal === -1 ? entry.id : first + (removal % (at + 1))
      if (removal === null) continue
      expect([table.get(id), table.remove(id), table.get(id)]).toEqual([model.get(id), model.get(id), undefined])
      model.delete(id)
    }
    expect(table.size).toBe(model.size)
    expect(table.drain()).toEqual([...model.values()])
    expect([table.size, table.values()]).toEqual([0, []])
  }
  fc.assert(fc.property(runs, check), { seed: 1 })
})
