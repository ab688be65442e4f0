/** An HTTP service whose jobs are stored and have checkpoints, so that a restart loses none. It can run as replicas. */
import { once } from "node:events"
import { statSync } from "node:fs"
import { createServer, type Server, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import type { Cluster } from "tutti"
import { BadInput, reasonOf } from "../input.ts"
import { answer, type ServiceState } from "../service/http.ts"
import { type JobSettings, makeJobs } from "../service/Jobs.ts"

const MIN_TOKEN_CHARACTERS = 16

/** Also bounds the clients that watch jobs. */
const MAX_CONNECTIONS = 1000

/** Ample for a request of a few fields. */
const REQUEST_MILLIS = 10_000

/** After draining, a watcher gets this long to hear of its job's end, and is then cut off. */
const LAST_EVENTS_MILLIS = 1000

/** Any other request that is under way gets this long, since its entity may be moving to another copy. */
const LAST_ANSWERS_MILLIS = 30_000

const listen = (server: Server, host: string, port: number) =>
  Effect.acquireRelease(
    Effect.tryPromise({
      try: () => once(server.listen(port, host), "listening"),
      catch: (error) =>
        new BadInput({
          message: `Cannot listen on ${host}:${port}: ${reasonOf(error)}. Choose another --host or --port.`,
        }),
    }),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )

interface ServeOptions extends JobSettings {
  readonly host: string
  readonly port: number
  readonly linger: number
}

export const serve = Effect.fnUntraced(function* (options: ServeOptions) {
  const token = process.env.DEMO_TOKEN?.trim() ?? ""
  if (token.length < MIN_TOKEN_CHARACTERS) {
    const message = `Set DEMO_TOKEN to a secret of ${MIN_TOKEN_CHARACTERS} characters or more, as \`openssl rand -hex 32\` makes.`
    return yield* new BadInput({ message })
  }
  // Node would take it for every address.
  if (options.host.trim() === "")
    return yield* new BadInput({ message: "--host is empty. Name an address, or leave the flag out for loopback." })
  if (!statSync(options.root, { throwIfNoEntry: false })?.isDirectory()) {
    return yield* new BadInput({
      message: `--root ${options.root} is no directory. Name the folder that jobs may read.`,
    })
  }

  const jobs = yield* makeJobs({ ...options, root: resolve(options.root) })
  const service: ServiceState = { token, jobs, isDraining: false, takesJobs: true }
  const answering = yield* FiberSet.make()
  const fork = yield* FiberSet.runtime(answering)<Cluster.Cluster>()
  const responses = new Set<ServerResponse>()
  const server = createServer(
    { requestTimeout: REQUEST_MILLIS, headersTimeout: REQUEST_MILLIS },
    (request, response) => {
      if (service.isDraining) response.shouldKeepAlive = false
      responses.add(response)
      const fiber = fork(answer(service, request, response))
      response.on("close", () => {
        responses.delete(response)
        fiber.interruptUnsafe()
      })
    },
  )
  server.maxConnections = MAX_CONNECTIONS
  yield* listen(server, options.host, options.port)
  console.log(`Listening on http://${options.host}:${(server.address() as AddressInfo).port}`)

  // A copy that `failover` has forked must not outlive it.
  process.once("disconnect", () => process.kill(process.pid, "SIGTERM")).channel?.unref()

  const answersWithin = (millis: number) => Effect.ignore(Effect.timeout(FiberSet.awaitEmpty(answering), millis))
  const drain = Effect.gen(function* () {
    service.isDraining = true
    // A copy that lingers has others beside it, and they run the jobs that it takes.
    service.takesJobs = options.linger > 0
    // Each client then connects anew, and so reaches a copy that stays.
    for (const response of responses) response.shouldKeepAlive = false
    console.log("Draining")
    yield* Effect.all([jobs.drain, Effect.sleep(1000 * options.linger)], { concurrency: "unbounded" })
    server.close()
    yield* answersWithin(LAST_EVENTS_MILLIS)
    for (const response of responses) if (response.req.url?.endsWith("/events")) response.destroy()
    yield* answersWithin(LAST_ANSWERS_MILLIS)
  })
  // The draining has a fiber of its own, since this one is interrupted by then.
  yield* Effect.onInterrupt(Effect.never, () => Effect.flatMap(Effect.forkDetach(drain), Fiber.await))
})
