/** Three copies of the service take jobs while each in turn is killed and replaced. It prints what their callers saw. */
import { randomBytes } from "node:crypto"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { Tutti } from "tutti"
import { Callers } from "../failover/Callers.ts"
import { startCopy } from "../failover/copies.ts"

const COPIES = 3

/** A job is followed to its end before its caller sends the next. */
const JOBS_BETWEEN_KILLS = 5

export const failover = Effect.fnUntraced(function* (options: { graceful?: boolean; json?: boolean }) {
  const say = (line: string) => options.json || console.log(line)
  const home = yield* Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "tutti-failover-"))),
    (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true })),
  )
  // The copies borrow this program's NATS server, for a cluster of another name.
  const { url, token } = yield* Tutti.address
  const transport = { kind: "nats", url, token, cluster: "failover" }
  const config = { replicated: true, transport, store: "file", workers: 1 }
  writeFileSync(join(home, "tutti.config.json"), JSON.stringify(config))
  const secret = randomBytes(16).toString("hex")
  const start = startCopy(home, secret)

  const first = yield* Effect.replicateEffect(start, COPIES)
  const callers = new Callers(secret, first)
  say(`${COPIES} copies serve at ${first.map((copy) => copy.url).join(", ")}.`)
  yield* callers.finish(JOBS_BETWEEN_KILLS)
  say(`With all of them up: ${callers.news()}`)

  const signal = options.graceful ? "SIGTERM" : "SIGKILL"
  for (const [index, copy] of first.entries()) {
    const replace = Effect.gen(function* () {
      yield* copy.stop(signal)
      callers.copies[index] = yield* start
    })
    yield* callers.during(replace)
    yield* callers.finish(JOBS_BETWEEN_KILLS)
    say(`Copy ${index + 1} got ${signal}, and was replaced: ${callers.news()}`)
  }

  const lost = yield* callers.audit
  const { total } = callers
  if (lost + total.failed > 0) process.exitCode = 1
  if (options.json) return console.log(JSON.stringify({ ...total, lost }))
  console.log(`${total.jobs} jobs were accepted, and each of the new copies was asked for each: ${lost} are lost.`)
})
