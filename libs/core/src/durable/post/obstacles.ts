import { quoted } from "../../actors/definition.ts"
import type { Identity } from "../../actors/Self.ts"
import { ActorStopped, NoWorkers, UnknownActor, UnknownTask } from "../../base/Errors.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { Warnings } from "./Warnings.ts"

/** A program needs a moment to spawn its named actors, so the failures of the first 6 s or so get no warning. */
const FAILURES_WHILE_SPAWNING = 8

/** Says why due messages cannot reach an actor, which has now failed that many times in a row. */
export const warnOfObstacle = (node: Node, { actor, key }: Identity, error: Error, failures: number): void => {
  const warnings = node.get(Warnings)
  if (error instanceof UnknownActor || error instanceof ActorStopped) {
    if (failures < FAILURES_WHILE_SPAWNING) return
    const message = `Durable messages wait for the "${actor}" named ${quoted(key)}, which is not running. Spawn it with that \`name\`.`
    return warnings.once(`${actor}\0${key}`, message)
  }
  // The last replica has no workers for a moment, as it leaves.
  if (error instanceof NoWorkers && failures < FAILURES_WHILE_SPAWNING) return
  const why =
    error instanceof UnknownTask
      ? `this program cannot run it. Import its definition, or see them with \`tutti actors\`. ${error.message}`
      : report(error)
  warnings.once(`${actor}\0${error.name}`, `Durable messages wait for the actor "${actor}": ${why}`)
}
