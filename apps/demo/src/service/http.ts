/** The service's routes. */
import { createHash, timingSafeEqual } from "node:crypto"
import type { IncomingMessage, ServerResponse } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Cluster } from "tutti"
import { BadInput } from "../input.ts"
import type { Jobs } from "./Jobs.ts"
import { JobRequest } from "./requests.ts"

/** A request is a few short fields. */
const MAX_BODY_BYTES = 4096

const JOB_PATH = /^\/jobs\/([0-9a-f-]{36})(\/events)?$/

class Refusal extends Data.TaggedError("Refusal")<{ readonly status: number; readonly message: string }> {}

const refuse = (status: number, message: string) => Effect.fail(new Refusal({ status, message }))

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

const send = (response: ServerResponse, status: number, body: unknown) =>
  Effect.sync(
    () => void response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`),
  )

const bodyOf = (request: IncomingMessage) =>
  Effect.callback<string, Refusal>((resume) => {
    let body = Buffer.alloc(0)
    request.on("data", (chunk: Buffer) => {
      if (body.length + chunk.length > MAX_BODY_BYTES)
        resume(refuse(413, `A request may have at most ${MAX_BODY_BYTES} bytes.`))
      else body = Buffer.concat([body, chunk])
    })
    request.on("end", () => resume(Effect.succeed(body.toString())))
  })

const parse = (body: string) =>
  Effect.mapError(
    Schema.decodeUnknownEffect(Schema.fromJsonString(JobRequest))(body, { onExcessProperty: "error" }),
    (error) =>
      new Refusal({ status: 400, message: `Send JSON such as {"kind":"pi","samples":1000000}. ${error.message}` }),
  )

/** Waits for a slow reader, which then misses some steps and never the end. */
const sendEvent = (response: ServerResponse, event: unknown) =>
  Effect.callback<void>(
    (resume) => void response.write(`data: ${JSON.stringify(event)}\n\n`, () => resume(Effect.void)),
  )

export interface ServiceState {
  readonly token: string
  readonly jobs: Jobs
  isDraining: boolean
  takesJobs: boolean
}

const route = Effect.fnUntraced(function* (
  { token, jobs, isDraining, takesJobs }: ServiceState,
  request: IncomingMessage,
  response: ServerResponse,
) {
  const { method, url = "" } = request
  if (url === "/healthz") {
    const status = isDraining ? "draining" : (yield* Cluster.connection).status
    return yield* status === "connected" ? send(response, 200, { status: "ok" }) : send(response, 503, { status })
  }
  if (!timingSafeEqual(digest(request.headers.authorization ?? ""), digest(`Bearer ${token}`))) {
    return yield* refuse(401, "Send the service's token, as `Authorization: Bearer TOKEN`.")
  }
  if (method === "POST" && url === "/jobs") {
    if (!takesJobs) return yield* refuse(503, "The service is shutting down. Send the job again when it is back.")
    const job = yield* jobs.submit(yield* parse(yield* bodyOf(request)))
    return yield* job
      ? send(response, 202, job)
      : refuse(429, "Too many jobs are waiting. Try again later, or cancel one.")
  }
  const [, id, events] = JOB_PATH.exec(url) ?? []
  if (!id || !(method === "GET" || (method === "DELETE" && !events))) {
    return yield* refuse(404, "The routes are POST /jobs, GET and DELETE /jobs/ID, and GET /jobs/ID/events.")
  }
  const job = yield* method === "DELETE" ? jobs.cancel(id) : jobs.read(id)
  if (!job) return yield* refuse(404, `There is no job ${id}.`)
  if (!events) return yield* send(response, 200, job)
  response.writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store" })
  yield* Stream.runForEach(jobs.watch(id), (view) => sendEvent(response, view))
  response.end()
})

/** Answers one request, whatever goes wrong. */
export const answer = (service: ServiceState, request: IncomingMessage, response: ServerResponse) => {
  const fail = (status: number, error: string) =>
    response.headersSent ? Effect.sync(() => void response.destroy()) : send(response, status, { error })
  return route(service, request, response).pipe(
    Effect.catch((error) =>
      error instanceof Refusal || error instanceof BadInput
        ? fail(error instanceof Refusal ? error.status : 400, error.message)
        : Effect.die(error),
    ),
    Effect.catchDefect((error) =>
      Effect.andThen(Effect.logError(error), fail(500, "The service failed. Its log says why.")),
    ),
  )
}
