/**
 * Answers `$SRV.PING`, `$SRV.INFO` and `$SRV.STATS` as NATS services do. The client library's own service would reply
 * to any subject that a request names, and cannot time an answer that comes later.
 */
import { randomUUID } from "node:crypto"
import { messageOf } from "tutti/host/carrier"
import { print } from "./json.ts"
import { type Line, QUEUE_GROUP } from "./Line.ts"
import type { Completed } from "./settings.ts"

/** One endpoint, as discovery shows it. */
export class Listing {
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

const identify = ({ name, subject }: Listing) => ({ name, subject, queue_group: QUEUE_GROUP })

const statsOf = (listing: Listing) => ({
  ...identify(listing),
  num_requests: listing.requests,
  num_errors: listing.errors,
  last_error: listing.lastError,
  processing_time: Math.round(listing.millis * NANOS_IN_MILLI),
  average_processing_time: Math.round((listing.millis * NANOS_IN_MILLI) / (listing.requests || 1)),
})

export const announce = (
  line: Line,
  { name, version, description }: Completed,
  listings: ReadonlyArray<Listing>,
  feeds: ReadonlyArray<string>,
): void => {
  const id = randomUUID().replaceAll("-", "")
  const started = new Date().toISOString()
  const metadata = feeds.length > 0 ? { publishes: feeds.join(" ") } : {}
  const answers = {
    ping: () => ({}),
    info: () => ({ description, endpoints: listings.map((it) => ({ ...identify(it), metadata: { kind: it.kind } })) }),
    stats: () => ({ started, endpoints: listings.map(statsOf) }),
  }
  for (const [verb, answer] of Object.entries(answers))
    for (const whom of ["", `.${name}`, `.${name}.${id}`])
      line.listen(`$SRV.${verb.toUpperCase()}${whom}`, undefined, ({ reply }) => {
        const type = `io.nats.micro.v1.${verb}_response`
        try {
          if (reply) line.send(reply, print({ type, name, id, version, metadata, ...answer() }))
        } catch (error) {
          line.tally("could not answer discovery", messageOf(error))
        }
      })
}
