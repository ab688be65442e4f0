/** What the controller reads from the store for `Actor.keys` and `Job.list`. Neither claims a key. */

import * as Effect from "effect/Effect"
import type { StoreFailed } from "../../base/Errors.ts"
import { CONTROLLER } from "../../base/ids.ts"
import { Members } from "../../cluster/Members.ts"
import type { Node } from "../../kernel/Node.ts"
import { request } from "../../kernel/requests.ts"
import type { Listed } from "../../plugins/Store.ts"
import { JOBS, RUNNING_JOBS } from "../../protocol/durable.ts"
import { identityOf, type Parts, splitParts } from "../../state/record.ts"
import { asStoreFailure, lacking, Stores } from "../../state/Stores.ts"
import { statusOfJob } from "../caller/jobs.ts"
import { statusOf } from "../stored/entries.ts"
import { readMail } from "../stored/MailRecord.ts"
import { JOB_MESSAGE, jobAt } from "../worker/JobCalls.ts"

/** Jobs whose records are opened at once. */
const JOBS_AT_ONCE = 32

/** The entities of one definition, each as `keep` has it, and how many records of any definition have no key. */
const entitiesOf = <A>(node: Node, actor: string, feature: string, keep: (key: string, parts: Parts) => Array<A>) => {
  const prefix = `${JSON.stringify([actor, "entity"]).slice(0, -1)},`
  const found = { kept: [] as Array<A>, unnamed: 0 }
  const take = (batch: ReadonlyArray<Listed>): void => {
    for (const { key, value } of batch) {
      if (key === undefined) found.unnamed++
      else if (key.startsWith(prefix)) found.kept.push(...keep(identityOf(key).key, splitParts(value)))
    }
  }
  const listed = Effect.flatMap(
    node.get(Stores).open,
    (records) => records.list?.((batch) => Effect.sync(() => take(batch))) ?? Effect.fail(lacking("list", feature)),
  )
  return Effect.as(asStoreFailure(listed), found)
}

export const listKeys = (node: Node, actor: string): Effect.Effect<Array<string>, StoreFailed> =>
  Effect.map(
    entitiesOf(node, actor, "Lists of keys", (key, { state }) => (state ? [key] : [])),
    ({ kept, unnamed }) => {
      if (unnamed > 0) {
        node.warn(
          `Actor.keys of "${actor}" may lack up to ${unnamed} key(s), whose records an earlier release stored under a digest alone. Each gains its key when its actor next starts.`,
        )
      }
      return kept
    },
  )

/** Jobs are held by the nodes that run the program. One that is lost runs none. */
const runningJobs = (node: Node, task: string): Effect.Effect<Set<string>> => {
  const holders = node.get(Members).pendingCapacity.replication?.replicas.map(({ id }) => id) ?? [CONTROLLER]
  const lists = holders.map((holder) => Effect.orElseSucceed(request(node, holder, RUNNING_JOBS, task), () => []))
  return Effect.map(Effect.all(lists, { concurrency: "unbounded" }), (keys) => new Set(keys.flat()))
}

export const listJobs = Effect.fnUntraced(function* (node: Node, task: string, wanted: string | undefined) {
  const side = yield* node.get(Stores).side
  const running = wanted === "running" || wanted === "waiting" ? yield* runningJobs(node, task) : undefined
  const { kept } = yield* entitiesOf(node, JOBS, "Lists of jobs", (key, { mail }) =>
    jobAt(key).task === task ? [{ key, mail }] : [],
  )
  const idIfWanted = Effect.fnUntraced(function* ({ key, mail: bytes }: (typeof kept)[number]) {
    const { id } = jobAt(key)
    // The pages of a large input or result go when the job moves on, and then its entity knows better.
    const stored = yield* Effect.option(readMail(side, bytes, `the record of the job ${key}`))
    const known = stored._tag === "Some" ? stored.value.mail.known(JOB_MESSAGE, node.platform.date()) : undefined
    let status = stored._tag === "Some" ? known && statusOf(known) : yield* statusOfJob(node, { task, id })
    if (status === "waiting" && running?.has(key)) status = "running"
    return status && (wanted ?? status) === status ? [id] : []
  })
  return (yield* Effect.forEach(kept, idIfWanted, { concurrency: JOBS_AT_ONCE })).flat()
})
