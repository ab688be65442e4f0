/** Copies of one program on real processes, which a test drives through their stdin. */
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { type Child, Rig } from "../../../transport-nats/test/processes.ts"
import { writeProgram } from "../programs.ts"

const SOURCE = `
import { createInterface } from "node:readline"
import { Future } from "tutti"
import { Gateway, Topic } from "tutti"

export const Account = Actor.make("account", { state: { initial: 0 } }, (_key, { state }) => ({
  deposit: (amount) => state.update((before) => before + amount),
  balance: () => state.get(),
}))
export const shout = Task.make("shout", (text) => Effect.andThen(Effect.sync(() => console.log(text)), Effect.log("and its log")))
export const hold = Task.make("hold", { resources: { licences: 1 } }, async ([name, gate]) => {
  console.log(name, "begins")
  while (!fs.existsSync(gate)) await new Promise((resolve) => setTimeout(resolve, 20))
  console.log(name, "ends")
})

const news = Topic.make("news")
export const stage = Task.make("stage", { recompute: true }, async (input) =>
  new Float64Array(50_000).fill(input ? (await input.get())[0] + 1 : 1),
)
const stages = []

const KEYS = Array.from({ length: 12 }, (_, at) => "key " + at)
const each = (use) => Effect.forEach(KEYS, (key) => use(Actor.entity(Account, key)), { concurrency: "unbounded" })
const commands = {
  deposit: () => Effect.asVoid(each((ref) => Actor.durable(ref).ask.deposit(1))),
  depositLater: () => Effect.asVoid(each((ref) => Actor.durable(ref, { delay: "3 seconds" }).tell.deposit(1))),
  balances: () => Effect.map(each((ref) => ref.ask.balance()), (all) => [...new Set(all)]),
  workers: () => Effect.map(Cluster.workers, (all) => all.map(({ id, pid }) => ({ id, pid }))),
  add: (options) => Cluster.add(1, options),
  shout: (on) => Task.call(shout, "hello from a task", { on }),
  hold: (input) => Task.send(hold, input),
  addStage: (on) => Effect.flatMap(Task.spawn(stage, stages.at(-1), { on }), (it) => Future.wait(stages[stages.push(it) - 1])),
  stages: () => Effect.forEach(stages, (it) => Effect.map(Future.get(it), (values) => values[0])),
  spilled: (on) => Effect.map(Cluster.stats, ({ nodes }) => nodes.find(({ id }) => id === on).spilledBytes),
  resources: () => Cluster.resources,
  serve: (url) => Effect.asVoid(Gateway.serve({ name: "bank", url }, { news: Gateway.outbound(news) })),
  publish: (item) => Topic.publish(news, item),
  address: () => Effect.map(Tutti.address, ({ url }) => url),
}

const options = JSON.parse(process.argv[2] ?? "{}")
Tutti.runMain(
  Effect.gen(function* () {
    console.log("ready")
    const lines = yield* Effect.acquireRelease(
      Effect.sync(() => createInterface({ input: process.stdin })),
      (input) => Effect.sync(() => input.close()),
    )
    const input = lines[Symbol.asyncIterator]()
    for (;;) {
      const [serial, name, argument] = JSON.parse((yield* Effect.promise(() => input.next())).value)
      const value = yield* Effect.catch(commands[name](argument ?? undefined), (error) => Effect.succeed({ failed: error.message }))
      console.log("answer", serial, JSON.stringify(value ?? null))
    }
  }),
  options,
)
`

export interface Copy extends Child {
  ask<A = unknown>(command: string, argument?: unknown): Promise<A>
}

export const drive = (child: Child): Copy => {
  let last = 0
  const ask = async (command: string, argument?: unknown) => {
    const serial = ++last
    child.process.stdin!.write(`${JSON.stringify([serial, command, argument])}\n`)
    return JSON.parse((await child.says(new RegExp(`^answer ${serial} (.*)\\n`, "m")))[1]!)
  }
  return Object.assign(child, { ask })
}

export const workersOf = (copy: Copy) => copy.ask<Array<{ id: number; pid: number }>>("workers")

export const PATIENT = { timeout: 40_000, interval: 100 }

/** A NATS server with JetStream, and the means to start copies on it. The first that is started leads. */
export const setUpCopies = async (shared: object = {}, files?: Readonly<Record<string, string>>) => {
  const rig = new Rig()
  onTestFinished(() => rig.close())
  const config = `jetstream { store_dir: ${JSON.stringify(join(rig.directory, "jetstream"))} }`
  const { url, port, child } = await rig.server(config)
  const server = { kill: () => child.kill(), restart: () => rig.server(config, port) }
  const program = writeProgram(SOURCE, files)
  const env = { TUTTI_NATS_URL: url, TUTTI_REPLICATED: "true" }
  const launch = (options: object = {}): Copy =>
    drive(program.start({ transport: "nats", env, args: [JSON.stringify({ ...shared, ...options })] }))
  const start = async (options?: object): Promise<Copy> => {
    const copy = launch(options)
    await copy.says(/^ready$/m)
    return copy
  }
  return { rig, server, url, port, env, program, launch, start }
}
