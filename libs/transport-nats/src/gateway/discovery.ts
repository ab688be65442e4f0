/**
 * Answers `$SRV.PING`, `$SRV.INFO` and `$SRV.STATS` as NATS services do. The client library's own service would reply
 * to any subject that a request names, and cannot time an answer that comes later.
 */
import { randomUUID } from "node:crypto"
import { messageOf } from "#host/carrier"
import { type GatewayConnection, QUEUE_GROUP } from "./GatewayConnection.ts"
import { print } from "./json.ts"
import type { ResolvedSettings } from "./settings.ts"

/** The name and the counters of one endpoint, as `$SRV.INFO` and `$SRV.STATS` show them. */
export class EndpointStats {
  readonly name: string
  readonly subject: string
  readonly kind: string
  requests = 0
  errors = 0
  lastError = ""
  millis = 0

  constructor(name: string, subject: string, kind: string) {
    this.name = name
    this.subject = subject
    this.kind = kind
  }
}

const NANOS_IN_MILLI = 1e6

const identify = ({ name, subject }: EndpointStats) => ({ name, subject, queue_group: QUEUE_GROUP })

const statsOf = (stats: EndpointStats) => ({
  ...identify(stats),
  num_requests: stats.requests,
  num_errors: stats.errors,
  last_error: stats.lastError,
  processing_time: Math.round(stats.millis * NANOS_IN_MILLI),
  average_processing_time: Math.round((stats.millis * NANOS_IN_MILLI) / (stats.requests || 1)),
})

export const announce = (
  connection: GatewayConnection,
  { name, version, description }: ResolvedSettings,
  endpointStats: ReadonlyArray<EndpointStats>,
  feeds: ReadonlyArray<string>,
): void => {
  const id = randomUUID().replaceAll("-", "")
  const started = new Date().toISOString()
  const metadata = feeds.length > 0 ? { publishes: feeds.join(" ") } : {}
  const answers = {
    ping: () => ({}),
    info: () => ({
      description,
      endpoints: endpointStats.map((it) => ({ ...identify(it), metadata: { kind: it.kind } })),
    }),
    stats: () => ({ started, endpoints: endpointStats.map(statsOf) }),
  }
  for (const [verb, answer] of Object.entries(answers))
    for (const whom of ["", `.${name}`, `.${name}.${id}`])
      connection.listen(`$SRV.${verb.toUpperCase()}${whom}`, undefined, ({ reply }) => {
        const type = `io.nats.micro.v1.${verb}_response`
        try {
          if (reply) connection.send(reply, print({ type, name, id, version, metadata, ...answer() }))
        } catch (error) {
          connection.tally("could not answer discovery", messageOf(error))
        }
      })
}
