import * as Effect from "effect/Effect"
import { type ChosenManager, InvalidConfig, Setting, type Transport } from "tutti/plugin"
import { directSettings, livenessSettings, openNetwork, privateDirectory } from "#host"

const settings = Setting.object({ ...livenessSettings, ...directSettings })

const vet = ({ kind, manager }: ChosenManager): Effect.Effect<void, InvalidConfig> => {
  if (!manager.spansMachines) return Effect.void
  const message = `The "${kind}" manager puts workers on other machines, which the "processes" transport cannot reach. Use the "nats" transport.`
  return Effect.fail(new InvalidConfig({ message }))
}

/** Workers live in processes of this machine, which meet at Unix sockets in a directory of this user's. */
export const processes: Transport<Setting.Type<typeof settings>> = {
  settings,
  open: Effect.fnUntraced(function* ({ silence, direct }, context) {
    const route = { url: `unix:${yield* privateDirectory}`, cluster: "", secret: "" }
    return yield* openNetwork({ route, silence, direct, vet }, context)
  }),
}
