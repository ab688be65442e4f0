import { Tutti } from "tutti"
import { answers } from "@/answers.ts"

let opened: Promise<Tutti.OpenCluster> | undefined

export async function GET(request: Request): Promise<Response> {
  opened ??= Tutti.open({ workers: 2, load: ["./src/work.ts"] })
  return Response.json(await answers(await opened, request.url).catch(String))
}
