import type { Tutti } from "tutti"
import { cubeOf } from "./lib/maths.ts"
import { Account, chat, cube } from "./work.ts"

/** What each web server answers with. The factor comes from the request, so that no bundler can fold it away. */
export const answers = async (cluster: Tutti.OpenCluster, url: string) => {
  const factor = Number(url.split("?factor=")[1])
  return {
    function: await cluster.map([1, 2, 3], (n) => n * n),
    closure: await cluster.map([1, 2], (n) => cubeOf(n) * factor),
    task: await cluster.map([1, 2, 3], cube),
    nested: await cluster.call(chat, 3, { on: 2 }),
    entity: await cluster.entity(Account, "ann").ask.deposit(5),
  }
}
