import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { Tutti } from "tutti"
import { answers } from "./answers.ts"

const cluster = await Tutti.open({ workers: 2 })
const server = createServer(async (request, response) =>
  response.end(JSON.stringify(await answers(cluster, request.url!).catch(String))),
)
server.listen(0, "127.0.0.1", () => console.log(`Ready at http://127.0.0.1:${(server.address() as AddressInfo).port}`))
