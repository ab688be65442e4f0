/** Two versions of one service, each with files and packages of its own, whose copies share a cluster. */
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { writeProgram } from "../programs.ts"
import { type Copy, drive, setUpCopies } from "./copies.ts"
import { laterRelease } from "./laterRelease.ts"

/** The second adds a handler, an actor and a task, raises a state's version, and has other versions of a package and of Tutti. */
const service = (version: number) => `
import { Actor, Task } from "tutti"
import { release } from "release"
import { hold } from "./portable.js"

export const Account = Actor.make("account", { state: { initial: 0 } }, (_key, { state }) => ({
  deposit: () => state.update((before) => before + 1),
  balance: () => state.get(),
  version: () => release,
  hold: () => hold(),
  ${version === 2 ? "bonus: () => state.update((before) => before + 100)," : ""}
}))

const form = ${version === 2 ? "{ initial: { n: 0 }, version: 2, migrate: (n) => ({ n }) }" : "{ initial: 0 }"}
export const Profile = Actor.make("profile", { state: form }, (_key, { state }) => ({
  visit: () => state.update(${version === 2 ? "({ n }) => ({ n: n + 1 })" : "(n) => n + 1"}),
  show: () => state.get(),
}))

export const release_ = Task.make("release", () => release)
${
  version === 2
    ? `export const Audit = Actor.make("audit", { state: { initial: 0 } }, (_key, { state }) => ({
  note: () => state.update((n) => n + 1),
  show: () => state.get(),
}))
export const added = Task.make("added", () => "added")`
    : ""
}
`

/** It imports no package, and so runs on the workers of any version. */
const portable = (version: number) => `
import { existsSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Task } from "tutti"

export const hold = async () => {
  console.log("holding")
  while (!existsSync(process.env.RELEASE_FILE)) await sleep(20)
  return "released"
}
export const held = Task.make("held", hold)
export const where = Task.make("where", () => ({ version: ${version}, pid: process.pid }))
`

const MAIN = `
import { createInterface } from "node:readline"
import { Job, Topic } from "tutti"
import * as portable from "./portable.js"
import * as service from "./service.js"

const defined = { ...portable, ...service }
const { isClient, ...options } = JSON.parse(process.argv[2])
const cluster = await (isClient ? Tutti.attach : Tutti.open)(options)
const news = Topic.make("news")
const keysOf = (keys) => Array.isArray(keys) ? keys : Array.from({ length: keys }, (_, at) => "key " + at)
const distinct = (values) => [...new Set(values.map((it) => JSON.stringify(it)))].sort().map((it) => JSON.parse(it))

/** Each kind of request, again and again, until it is told to stop. */
const report = { deposits: 0, failures: [] }
let isLoaded = false
let lanes = []
const deposit = (sent) => sent.then(() => report.deposits++)
const REQUESTS = [
  (key) => deposit(cluster.entity(service.Account, key).ask.deposit()),
  (key) => deposit(cluster.entity(service.Account, key).tell.deposit()),
  (key) => deposit(cluster.entity(service.Account, key, {}).ask.deposit()),
  (key) => deposit(cluster.entity(service.Account, key, {}).tell.deposit()),
  (key) => cluster.entity(service.Profile, key).ask.visit(),
  // A client's call runs its own code, for which no worker may have the packages.
  ...(isClient ? [] : [() => cluster.call(service.release_)]),
  () => cluster.call(portable.where),
  () => cluster.run(Effect.flatMap(Job.enqueue(service.release_), Job.result)),
  ...(service.Audit ? [(key) => cluster.entity(service.Audit, key, {}).ask.note()] : []),
]
const lane = async (request) => {
  for (let n = 0; isLoaded; n++) {
    await request("key " + (n % 12)).catch((error) => report.failures.push(error.message))
    await new Promise((resolve) => setTimeout(resolve, 100))
  }
}

const commands = {
  send: async ({ actor, handler, how = "ask", durable, keys = 12 }) =>
    distinct(await Promise.all(keysOf(keys).map(async (key) => (await cluster.entity(defined[actor], key, durable)[how][handler]()) ?? null))),
  total: async () => (await Promise.all(keysOf(12).map((key) => cluster.entity(service.Account, key).ask.balance()))).reduce((a, b) => a + b),
  call: ({ task, on }) => cluster.call(defined[task], undefined, { on }),
  map: async (task) => distinct(await cluster.map(keysOf(12), defined[task], { batchSize: 1 })),
  enqueue: ({ task, ...options }) => cluster.run(Effect.asVoid(Job.enqueue(defined[task], undefined, options))),
  result: ({ task, id }) => cluster.run(Job.result(Job.find(defined[task], id))),
  jobs: async (ids) =>
    distinct(await Promise.all(keysOf(ids).map((id) => cluster.run(Effect.flatMap(Job.enqueue(service.release_, undefined, { id }), Job.result))))),
  status: async () => cluster.connection().status,
  publish: (item) => cluster.run(Topic.publish(news, item)),
  subscribe: async () => {
    const items = await cluster.run(Topic.subscribe(news, { onGap: () => console.log("gap") }))
    const show = () => items.take().then((item) => (console.log("item", item), show()))
    show()
  },
  workers: () => cluster.run(Cluster.workers),
  add: (label) => cluster.run(Cluster.add(1, { labels: [label] })),
  awaitWorkers: (count) => cluster.run(Cluster.awaitWorkers(count)),
  load: async () => {
    isLoaded = true
    lanes = REQUESTS.map(lane)
  },
  unload: async () => {
    isLoaded = false
    await Promise.all(lanes)
    return report
  },
}
process.once("SIGTERM", async () => {
  console.log("report", JSON.stringify(await commands.unload()))
  await cluster.close()
  process.exit()
})
console.log("ready")
for await (const line of createInterface({ input: process.stdin })) {
  const [serial, name, argument] = JSON.parse(line)
  commands[name](argument)
    .catch((error) => ({ failed: error._tag + ": " + error.message }))
    .then((value) => console.log("answer", serial, JSON.stringify(value ?? null)))
}
`

export interface Report {
  readonly deposits: number
  readonly failures: ReadonlyArray<string>
}

/** Sends to many keys, and gives the distinct replies. */
export const send = (copy: Copy, actor: string, handler: string, options: object = {}) =>
  copy.ask("send", { actor, handler, ...options })

const manifest = (version: number) =>
  JSON.stringify({ name: "release", version: `${version}.0.0`, type: "module", main: "index.js" })

export const setUpVersions = async () => {
  const { env, url, rig, server } = await setUpCopies()
  const programs = [1, 2].map((version) =>
    writeProgram(MAIN, {
      ...(version === 2 && laterRelease()),
      "service.js": service(version),
      "portable.js": portable(version),
      "node_modules/release/package.json": manifest(version),
      "node_modules/release/index.js": `export const release = ${version}`,
    }),
  )
  const RELEASE_FILE = join(rig.directory, "release")
  const run = async (version: 1 | 2, options: object): Promise<Copy> => {
    const how = { transport: "nats", env: { ...env, RELEASE_FILE }, args: [JSON.stringify(options)] }
    const copy = drive(programs[version - 1]!.start(how))
    await copy.says(/^ready$/m)
    return copy
  }
  const start = (version: 1 | 2, options?: object) =>
    run(version, { store: "jetstream", closeTimeout: "1 minute", ...options })
  const attach = (options?: object) => run(1, { isClient: true, downtime: "5 minutes", ...options })
  /** A worker that has yet to import that version's package then finds another, as it would on another machine. */
  const withdrawPackage = (version: 1 | 2) =>
    writeFileSync(join(programs[version - 1]!.directory, "node_modules/release/package.json"), manifest(0))
  /** Lets every `hold` end. */
  const release = () => writeFileSync(RELEASE_FILE, "")
  /** Ends a copy as an orchestrator does, and gives what its load has seen. */
  const drain = async (copy: Copy): Promise<Report> => {
    copy.process.kill("SIGTERM")
    const [, report] = await copy.says(/^report (.*)\n/m)
    await copy.exited
    return JSON.parse(report!)
  }
  return { rig, server, url, start, attach, drain, withdrawPackage, release }
}
