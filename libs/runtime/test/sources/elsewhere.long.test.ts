/** Workers that have no copy of the program, and clients that have another. */
import { rmSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { type Rig, test } from "../../../transport-nats/test/rig.ts"
import { App, type Files, installed, ROOT, TSX } from "./apps.ts"

const SHARED = {
  "package.json": `{ "type": "module" }`,
  "src/step.ts": `import { version } from "unit"\nexport const STEP: number = Number(version), times = (n: number) => n * STEP`,
  "src/shared.ts": `import { Schema } from "effect"
    import { Actor, Task } from "tutti"
    import { STEP, times } from "./step.js"
    export const Counter = Actor.make("counter", { replies: { add: Schema.Number } }, () => {
      let count = 0
      return { add: () => (count += STEP) }
    })
    export const inner = Task.make("inner", (n: number) => n * STEP)
    export const outer = Task.make("outer", (n: number) => Task.everywhere(inner, n))
    export const broken = Task.make("broken", () => { throw new Error("boom") })
    export const nested = Task.make("nested", (n: number) => Task.everywhere(() => times(n), null))`,
  ...installed("unit", "5"),
}

/** A program on a real server. It runs `body` once two workers have come, and lasts until its input ends. */
const startProgram = async (rig: Rig, body: string) => {
  const { url } = await rig.server()
  const app = new App(rig, "program", {
    ...SHARED,
    "main.ts": `import { Effect } from "effect"
      import { Actor, Cluster, Task, Tutti } from "tutti"
      import "./src/shared.js"
      import { broken, Counter, nested, outer } from "./src/shared.js"
      const cluster = await Tutti.open({ transport: { kind: "nats", url: "${url}" }, workers: 0 })
      const show = (effect) => cluster.run(effect).then((it) => console.log("got", String(it)), (it) => console.log("got", it.message, it.cause?.stack))
      console.log("open")
      await cluster.run(Cluster.awaitWorkers(2))
      ${body}
      console.log("done")
      process.stdin.on("end", cluster.close).resume()`,
  })
  const program = app.start([...TSX, "main.ts"])
  await program.says(/open/)
  rmSync(app.directory, { recursive: true })
  const lend = async (packages: Files) => {
    const worker = [join(ROOT, "apps/cli/bin/tutti.js"), "worker", "--url", url, "--threads", "2"]
    new App(rig, "worker", packages).start(worker)
    rig.defer(() => {
      program.process.stdin!.end()
      return program.exited
    })
    await program.says(/done/)
    return program.output
  }
  return { url, lend }
}

test("a worker with only Tutti and the packages runs tasks and actors, and its errors name the program's lines", async ({
  rig,
}) => {
  const { lend } = await startProgram(
    rig,
    `await show(Task.call(outer, 2))
     await show(Task.call(nested, 3))
     await show(Effect.flatMap(Actor.spawn(Counter), (counter) => counter.ask.add()))
     await show(Actor.entity(Counter, "a").ask.add())
     await show(Task.call(broken))`,
  )
  expect(await lend(installed("unit", "5"))).toMatch(
    /got 10,10\ngot 15,15\ngot 5\ngot 5\ngot .*boom.*program\/src\/shared\.ts:10/s,
  )
})

test.for([
  ["lacks", {}, /lacks the package "unit" 5, which .*step\.ts imports. Packages are not sent: install it in .*worker/],
  ["has another version of", installed("unit", "6"), /has the package "unit" 5, .* but .*unit is version 6/],
] as const)("a worker that %s a package names it", async ([, packages, message], { rig }) => {
  const { lend } = await startProgram(rig, "await show(Task.call(outer, 2))")
  expect(await lend(packages)).toMatch(message)
})

test("a bundled client's actors run the cluster's code, and no worker imports its server", async ({ rig }) => {
  const { url, lend } = await startProgram(rig, "")
  await lend(installed("unit", "5"))
  const client = new App(rig, "client", {
    ...SHARED,
    ...installed("unit", "7"),
    "server.ts": `import { createServer } from "node:http"
      import { Effect, ManagedRuntime } from "effect"
      import { Actor, Task, Tutti } from "tutti"
      import { Counter, inner } from "./src/shared.js"
      const Own = Actor.make("own", () => ({ get: () => 1 }))
      const runtime = ManagedRuntime.make(Tutti.connect({ url: "${url}" }))
      const server = createServer().listen(0, "127.0.0.1", async () => {
        for (const effect of [
          Actor.entity(Counter, "a").ask.add(),
          Effect.flatMap(Actor.spawn(Counter), (counter) => counter.ask.add()),
          Actor.entity(Own, "a").ask.get(),
          Task.call(inner, 1),
        ]) console.log(await runtime.runPromise(Effect.scoped(effect)).then(String, (error) => error.message))
        await runtime.dispose()
        server.close()
      })`,
  })
  await client.bundle("server.ts", "server.mjs")
  expect((await client.run(["server.mjs"])).trim().split("\n")).toEqual([
    "5",
    "5",
    expect.stringMatching(/actor "own" .*server\.mjs:\d+ starts the client's server/),
    expect.stringMatching(/task "inner" .*server\.mjs:\d+ starts the client's server/),
  ])
})

test("a client's task runs its own code, as does an actor that the cluster lacks", async ({ rig }) => {
  const { url, lend } = await startProgram(rig, "")
  await lend(installed("unit", "5"))
  const client = new App(rig, "client", {
    ...SHARED,
    "src/step.ts": "export const STEP = 7, times = Math.abs",
    "src/own.ts": `import { Actor } from "tutti"\nexport const Own = Actor.make("own", () => ({ get: () => "mine" }))`,
    "main.ts": `import { rmSync } from "node:fs"
      import { Effect } from "effect"
      import { Actor, Task, Tutti } from "tutti"
      import { Own } from "./src/own.js"
      import { Counter, outer } from "./src/shared.js"
      rmSync("src", { recursive: true })
      const all = Effect.all([Task.call(outer, 1), Actor.entity(Own, "a").ask.get(), Actor.entity(Counter, "a").ask.add()])
      console.log(String(await Effect.runPromise(Effect.provide(all, Tutti.connect({ url: "${url}" })))))`,
  })
  expect(await client.run([...TSX, "main.ts"])).toBe("7,7,mine,5\n")
})

test("a controller that stands in for workers does not start a client's server either", async ({ rig }) => {
  const { url } = await rig.server()
  const app = new App(rig, "app", {
    "program.mjs": `import { Tutti } from "tutti"
      const cluster = await Tutti.open({ transport: { kind: "nats", url: "${url}" }, workers: 0 })
      console.log("open")`,
    "client.mjs": `import { createServer } from "node:http"
      import { Effect } from "effect"
      import { Actor, Tutti } from "tutti"
      const Own = Actor.make("own", () => ({ get: () => 1 }))
      if (Tutti.isMain) {
        const server = createServer().listen(0, "127.0.0.1")
        const asked = Effect.provide(Effect.flip(Actor.entity(Own, "a").ask.get()), Tutti.connect({ url: "${url}" }))
        console.log((await Effect.runPromise(asked)).message)
        server.close()
      }`,
  })
  await app.start(["program.mjs"]).says(/open/)
  expect(await app.run(["client.mjs"])).toMatch(/client\.mjs:6 starts the client's server/)
})
