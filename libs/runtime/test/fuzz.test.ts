import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import fc from "fast-check"
import { afterAll, expect, test } from "vitest"
import { byteDamage, fuzz, jsonLike, textLike, valuesLike } from "../../core/test/fuzzing.js"
import { checkStore, loadTransport } from "../dist/config/plugins.js"
import { resolveConfig } from "../dist/config/resolve.js"

const cwd = mkdtempSync(join(tmpdir(), "tutti-config-"))
afterAll(() => rmSync(cwd, { recursive: true }))

const OPTIONS = [
  { workers: { min: 1, max: 4 }, idleTimeout: "1 minute", limits: { depth: 10 }, replace: { max: 1, within: 5 } },
  {
    transport: { kind: "nats", url: ["nats://127.0.0.1:1"], tls: { ca: "ca.pem" }, silence: [1, 0] },
    load: ["./a.js"],
  },
  { manager: { kind: "slurm", options: { t: "5" } }, store: { kind: "file", dir: "state" }, dashboard: { port: 0 } },
  { groups: [{ workers: 1, command: ["python3"], env: { A: "b" } }], closeTimeout: { seconds: 1 } },
]

/** Settings are only read and checked here: nothing is started or dialled. */
const check = async (options, env) => {
  const outcome = await Effect.runPromise(
    resolveConfig(options, { env, cwd }).pipe(
      Effect.tap(loadTransport),
      Effect.tap(checkStore),
      Effect.catchTag("InvalidConfig", () => Effect.undefined),
    ),
  )
  if (outcome) expect(outcome.closeTimeoutMillis + outcome.workers.min).toBeGreaterThanOrEqual(0)
  return outcome
}

test("any options give a configuration, or InvalidConfig", async () => {
  for (const options of OPTIONS) expect(await check(options, {})).toBeDefined()
  await fuzz(500, valuesLike(OPTIONS), (options) => check(options, {}))
})

test("so does any file", () => {
  const files = [...OPTIONS, { profile: "a", profiles: { a: OPTIONS[0] } }]
  const utf16 = Buffer.from(`\ufeff${JSON.stringify(OPTIONS[0])}`, "utf16le")
  const inUtf16 = fc.tuple(fc.constantFrom(utf16, Buffer.from(utf16).swap16()), byteDamage)
  const asText = textLike(files.map((it) => JSON.stringify(it)))
  return fuzz(
    500,
    fc.oneof(
      jsonLike(files),
      asText,
      inUtf16.map(([bytes, damage]) => damage(bytes)),
    ),
    (bytes) => {
      writeFileSync(join(cwd, "given.json"), bytes)
      return check({}, { TUTTI_CONFIG: "given.json" })
    },
  )
})

test("so does any environment", () => {
  const names = ["TRANSPORT", "MANAGER", "WORKERS", "PROFILE", "CONFIG", "NATS_URL", "CLUSTER"].map(
    (it) => `TUTTI_${it}`,
  )
  const values = textLike(["threads", "slurm", "2-8", "nats://a:b@127.0.0.1:1", "./plugin.js", "file:///a"])
  return fuzz(300, fc.dictionary(fc.constantFrom(...names), values, { maxKeys: 2 }), (env) => check({}, env))
})
