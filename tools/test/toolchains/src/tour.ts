/** Tries whatever leans on the runtime, and prints what it found. */
import { Actor, Channel, Cluster, Task, Tutti, type TuttiError } from "tutti"
import { DTable } from "tutti/data"
import { cubeOf } from "./lib/maths.ts"
import { Account, chat, cube, exit, explode, greet, spin } from "./work.ts"

const cluster = await Tutti.open({ workers: 2 })
const show = (name: string, value: unknown) => console.log(`${name}: ${JSON.stringify(value)}`)
const failure = (work: Promise<unknown>) =>
  work.then(
    () => Promise.reject(new Error("It did not fail.")),
    (error: TuttiError) => error,
  )

show("task", await cluster.map([1, 2, 3], cube))
show("function", await cluster.call((n: number) => n * n, 7))
const factor = 2
const scaled = cluster.map([1, 2], (n) => cubeOf(n) * factor)
show("closure", await scaled.catch(({ message }) => (/no inspector.*Task\.inline/.test(message) ? "refused" : message)))
show(
  "inline",
  await cluster.map(
    [1, 2],
    Task.inline((n: number, it) => n * it.factor, { factor }),
  ),
)
show("bytes", await cluster.call((all: Float64Array) => all.at(-1), new Float64Array(1e6).fill(0.5)))
show("stack", /work\.ts:\d+/.test((await failure(cluster.call(explode, undefined))).stack ?? ""))
show("between workers", await cluster.call(chat, 3, { on: 2 }))
await cluster.run(DTable.writeParquet(await cluster.run(DTable.from([{ n: 1 }, { n: 2 }])), "rows.parquet"))
show("table", await cluster.run(DTable.count(await cluster.run(DTable.readParquet("rows.parquet")))))
await cluster.call(greet, undefined)

const account = cluster.entity(Account, "ann")
await account.ask.deposit(1)
await cluster.run(Actor.stop(Actor.entity(Account, "ann")))
show("state", await account.ask.deposit(2))

if (process.env.TUTTI_TRANSPORT !== "in-process") {
  const begun = await cluster.run(Channel.make<number>())
  const abort = new AbortController()
  const spinning = failure(cluster.call(spin, begun, { on: 2, signal: abort.signal }))
  await begun.take()
  abort.abort()
  show("stopped", [(await spinning).name, await cluster.call(cube, 2, { on: 2 })])

  show("lost", (await failure(cluster.call(exit, undefined, { on: 3 })))._tag)
  const [added] = await cluster.run(Cluster.add(1))
  show("added", await cluster.run(Task.call(cube, 3, { on: added })))
}
await cluster.close()
