/**
 * Durable counters as Restate's virtual objects. Its requests carry no idempotency key, so it does less than Tutti does.
 * The server sends telemetry unless it is told not to, so it also runs only where there is no network but loopback.
 */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { type ClientHttp2Session, connect, createServer } from "node:http2"
import { createRequire } from "node:module"
import { networkInterfaces } from "node:os"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { counting } from "./counting.ts"
import { report } from "./protocol.ts"
import { scratch } from "./scratch.ts"

/** Restate's default ports are free in a namespace of one's own. */
const INGRESS = "http://127.0.0.1:8080"
const ADMIN = "http://127.0.0.1:9070"
const ENDPOINT_PORT = 9080

const untilReady = (attempt: Effect.Effect<void, unknown>) =>
  Effect.timeout(Effect.retry(attempt, Schedule.spaced(200)), "30 seconds")

interface ObjectContext {
  get(name: string): Promise<number | null>
  set(name: string, value: number): void
}

if (Object.keys(networkInterfaces()).join() !== "lo")
  throw new Error("Restate runs only in a network namespace that has only loopback. `npm run bench` makes one.")

  // The SDK uses this, which Node 20 lacks.
;(Promise as { withResolvers?(): object }).withResolvers ??= () => {
  const resolvers = {}
  const promise = new Promise((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return { ...resolvers, promise }
}

const installed = createRequire(join(process.argv[2]!, "package.json"))
const restate = installed("@restatedev/restate-sdk")
const executable = installed.resolve(`@restatedev/restate-server-linux-${process.arch}/bin/restate-server`)

const counter = restate.object({
  name: "counter",
  handlers: {
    async add(context: ObjectContext) {
      const count = ((await context.get("count")) ?? 0) + 1
      context.set("count", count)
      return count
    },
  },
})

const startServer = (cwd: string) => {
  const addresses = ["--bind-ip", "127.0.0.1", "--advertised-host", "127.0.0.1"]
  const env = { ...process.env, RESTATE_DISABLE_TELEMETRY: "true" }
  const args = [...addresses, "--base-dir", ".", "--default-num-partitions", "2"]
  return Effect.acquireRelease(
    Effect.sync(() => spawn(executable, args, { cwd, env, stdio: "ignore" })),
    (server) => Effect.promise(async () => server.kill("SIGKILL") && once(server, "close")),
  )
}

const register = Effect.tryPromise(async () => {
  const body = JSON.stringify({ uri: `http://127.0.0.1:${ENDPOINT_PORT}` })
  const headers = { "content-type": "application/json" }
  const response = await fetch(`${ADMIN}/deployments`, { method: "POST", headers, body })
  if (!response.ok) throw new Error(await response.text())
})

const isServing = Effect.tryPromise(async () => {
  const response = await fetch(`${INGRESS}/counter/first/add`, { method: "POST" })
  if (!response.ok) throw new Error(await response.text())
})

const add = (client: ClientHttp2Session, key: string) =>
  Effect.promise(() => text(client.request({ ":method": "POST", ":path": `/counter/${key}/add` }).end()).then(Number))

const measure = Effect.gen(function* () {
  yield* startServer(yield* scratch)
  createServer(restate.createEndpointHandler({ services: [counter], logger() {} })).listen(ENDPOINT_PORT, "127.0.0.1")
  yield* untilReady(register)
  yield* untilReady(isServing)
  const client = yield* Effect.acquireRelease(
    Effect.sync(() => connect(INGRESS)),
    (client) => Effect.sync(() => client.destroy()),
  )
  return yield* counting((key) => add(client, key))
})

const interruption = new AbortController()
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interruption.abort())
report(await Effect.runPromise(Effect.scoped(measure), { signal: interruption.signal }))
process.exit()
