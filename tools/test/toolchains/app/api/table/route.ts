import { Tutti } from "tutti"
import { DTable } from "tutti/data"

export async function GET(): Promise<Response> {
  await using cluster = await Tutti.open({ workers: 1 })
  const table = await cluster.run(DTable.from([{ n: 1 }, { n: 2 }, { n: 3 }]))
  return Response.json(await cluster.run(DTable.count(await cluster.run(DTable.filter(table, ({ n }) => n > 1)))))
}
