import { Tutti } from "tutti"
import { aliasedCube } from "@/aliased"

const cluster = await Tutti.open({ workers: 1 })
console.log(JSON.stringify(await cluster.map([1, 2, 3], aliasedCube)))
await cluster.close()
