import * as Effect from "effect/Effect"
import { InvalidConfig, type Launch, type LaunchOptions } from "tutti/plugin"

/** Fails where a launch asks for something that only a process of its own can have. */
export const refuseOptions = (
  transport: string,
  launch: Launch,
  options: ReadonlyArray<keyof LaunchOptions>,
): Effect.Effect<void, InvalidConfig> => {
  const manager = typeof launch.manager === "object" ? launch.manager.kind : launch.manager
  const option =
    manager !== undefined && manager !== "local" ? "manager" : options.find((key) => launch[key] !== undefined)
  if (option === undefined) return Effect.void
  const message = `Workers on the "${transport}" transport are part of this process, so they cannot have their own \`${option}\`. Use the "processes" or "nats" transport.`
  return Effect.fail(new InvalidConfig({ message }))
}
