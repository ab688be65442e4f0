/** Writes 1, 2, 3 ... under "key", each padded to `size` more than the last, and says what became of each. */
import { writeSync } from "node:fs"
import * as Effect from "effect/Effect"
import { stores } from "../../runtime/dist/config/plugins.js"

const [kind, settings, size = "0"] = process.argv.slice(2)
const store = await stores.builtIn[kind]()

const program = Effect.gen(function* () {
  const records = yield* store.open(JSON.parse(settings), { warn: () => {} })
  const claim = yield* records.claim("key")
  for (let n = Number(Buffer.from(claim.value ?? "0")) + 1, outcome = "stored"; outcome === "stored"; n++) {
    const written = claim.write(Buffer.from(String(n).padEnd(n * Number(size))))
    outcome = yield* Effect.catch(written, (error) => Effect.succeed(`${error._tag} ${error.message}`))
    writeSync(1, `${n} ${outcome}\n`)
  }
})

await Effect.runPromise(Effect.scoped(program))
