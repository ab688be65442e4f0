import { Tutti } from "tutti"
import { Account, cube } from "@/work.ts"

export async function GET(): Promise<Response> {
  await using cluster = await Tutti.open({ workers: 1 })
  return Response.json([await cluster.call(cube, 3), await cluster.entity(Account, "bob").ask.deposit(1).catch(String)])
}
