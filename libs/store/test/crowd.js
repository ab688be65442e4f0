/** Uses many keys of a file store, and as many checkpoints, all at once. Then it prints how many it finds again. */
import * as Effect from "effect/Effect"
import { file, openCheckpoint } from "tutti/store"

const [dir, count] = process.argv.slice(2)
const names = Array.from({ length: Number(count) }, (_, at) => `name ${at}`)
const forAll = (use) => Effect.forEach(names, use, { concurrency: "unbounded" })
const checkpointOf = (name) => openCheckpoint(`${dir}/checkpoints`, { name, identity: Buffer.from("same") })
const store = file.open({ dir }, { warn: console.log })

const write = Effect.gen(function* () {
  const records = yield* store
  yield* forAll((name) => Effect.flatMap(records.claim(name), (claim) => claim.write(Buffer.from(name))))
  const checkpoints = yield* forAll(checkpointOf)
  for (const start of [0, 1]) {
    for (const files of checkpoints) files.append({ start, count: 1, digest: "d", results: Buffer.from("r") }, () => {})
    yield* forAll((_, at) => checkpoints[at].flush)
  }
})

const read = Effect.gen(function* () {
  const records = yield* store
  const claims = yield* forAll((name) => records.claim(name))
  const values = claims.filter(({ value }, at) => String(value) === names[at])
  const results = (yield* forAll(checkpointOf)).flatMap((files) => files.records)
  console.log(`${values.length} values, ${results.length} results`)
})

await Effect.runPromise(Effect.andThen(Effect.scoped(write), Effect.scoped(read)))
