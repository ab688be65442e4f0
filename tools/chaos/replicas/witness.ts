/** Asks again and again who coordinates, as a copy does when it starts, and reports each answer. It joins nothing. */
import { Effect } from "effect"
import { routeTo } from "tutti/transport-nats"
import { type CandidateSettings, standBy } from "#host/replicas"
import { dial } from "#transport-nats/carrier"
import type { Plan } from "../protocol.ts"
import { report } from "../Workload.ts"

const { url, silenceMillis }: Plan = JSON.parse(process.argv[2]!)

const settings = {
  route: routeTo({ url, token: process.env.TUTTI_TOKEN }),
  liveness: { silenceMillis, downtimeMillis: Infinity },
  // It never leads, and so welcomes no worker.
  workerSettings: {},
} as CandidateSettings

const watch = Effect.gen(function* () {
  const { survey } = yield* standBy(dial, settings, { warn: console.error, outranked: () => {} })
  for (let reported = 0; ; ) {
    const fresh = (yield* survey).slice(reported)
    reported += fresh.length
    for (const { term, program } of fresh)
      yield* report({
        kind: "coordinator",
        ...term!,
        pid: Number(/\d+$/.exec(program!.place)),
        since: program!.startedAt,
      })
  }
})

await Effect.runPromise(Effect.scoped(watch))
