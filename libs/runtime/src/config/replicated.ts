/** What `replicated` asks of the other settings. */
import * as Effect from "effect/Effect"
import type { InvalidConfig } from "tutti/plugin"
import { type Config, invalid } from "./Config.ts"

const STORES = 'Use the store "jetstream" or "postgres", or "file" for copies on one machine.'

const problemOf = ({ transport, store, values }: Config): string | undefined => {
  if (transport.kind !== "nats" || transport.url === undefined)
    return '`replicated` needs a NATS server that outlives every copy. Set TUTTI_NATS_URL, or `transport: { kind: "nats", url }`, and choose no other transport.'
  if (store.kind === "memory")
    return `\`replicated\` needs a store that the copies share, and the store "memory" ends with one process. ${STORES}`
  if (values.get(store.kind))
    return `\`replicated\` cannot use a store that is given as a value, since other threads must open it too. Name its module by a path or a package. ${STORES}`
  return undefined
}

export const checkReplicated = (config: Config): Effect.Effect<void, InvalidConfig> => {
  const problem = config.replicated ? problemOf(config) : undefined
  return problem === undefined ? Effect.void : Effect.fail(invalid(config.sources.replicated, problem))
}
