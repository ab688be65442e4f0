/** The memory of an idle thread that has the imports of a Tutti program. */
import { once } from "node:events"
import { setTimeout } from "node:timers/promises"
import { parentPort, Worker } from "node:worker_threads"
import "effect/Effect"
import "tutti"
import { report } from "./protocol.ts"
import { megabytes } from "./usage.ts"
import { ADDED_WORKERS, numbers, SETTLE_MILLIS } from "./work.ts"

if (parentPort) parentPort.on("message", () => {}).postMessage("ready")
else {
  const before = megabytes("VmRSS")
  await Promise.all(numbers(ADDED_WORKERS).map(() => once(new Worker(import.meta.filename), "message")))
  await setTimeout(SETTLE_MILLIS)
  report((megabytes("VmRSS") - before) / ADDED_WORKERS)
  process.exit()
}
