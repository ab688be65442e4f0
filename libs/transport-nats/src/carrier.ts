/** `#transport-nats/carrier`: each packet is one NATS message, on the subject `tutti.CLUSTER.ADDRESS`. */
import { setTimeout as sleep } from "node:timers/promises"
import { crc32 } from "node:zlib"
import { type Address, type CarrierEvents, type Dial, DialFailed, showAddress } from "#host/carrier"
import { subjectToken } from "./access.ts"
import { connect, explain, localAddressOf, type NatsConnection, subscriptionsProblem } from "./connection.ts"
import { CHECKSUM_BYTES, MAX_MESSAGE_BYTES, MIN_MESSAGE_BYTES } from "./messageSize.ts"

/** How long closing waits for the last packets to leave. It is reached only while the server is down. */
const CLOSE_MILLIS = 500

/**
 * The client drops an unresponsive server at the third ping. At this rate, that leaves time within one silence for a
 * dial to time out and another to succeed.
 */
const PINGS_IN_SILENCE = 10
const UNANSWERED_PINGS = 2

const NO_CHECKSUM_YET = new Uint8Array(CHECKSUM_BYTES)

const toMessage = (parts: ReadonlyArray<Uint8Array>): Buffer => {
  const message = Buffer.concat([...parts, NO_CHECKSUM_YET])
  const end = message.length - CHECKSUM_BYTES
  message.writeUInt32LE(crc32(message.subarray(0, end)), end)
  return message
}

/**
 * Checks and strips the checksum. A damaged message gives an empty packet, which is dropped as malformed. The reliable
 * stream then resends its data.
 */
const toPacket = (message: Uint8Array): Uint8Array => {
  const end = message.length - CHECKSUM_BYTES
  if (end <= 0) return message.subarray(0, 0)
  const packet = message.subarray(0, end)
  const checksum = new DataView(message.buffer, message.byteOffset).getUint32(end, true)
  return crc32(packet) === checksum ? packet : message.subarray(0, 0)
}

const forbidden = (url: string, prefix: string): string =>
  `the NATS server at ${url} does not let this user publish and subscribe on ${prefix}*`

const watch = async (connection: NatsConnection, url: string, prefix: string, events: CarrierEvents): Promise<void> => {
  void connection.closed().then((error) => error && events.failed(explain(url, error)))
  for await (const { type, permissionContext } of connection.status()) {
    if (type === "disconnect") events.down()
    else if (type === "reconnect") events.up()
    else if (type === "error") {
      const problem = permissionContext ? forbidden(url, prefix) : subscriptionsProblem(url, connection)
      if (problem !== undefined) events.failed(problem)
    }
  }
}

export const dial: Dial = async ({ route, addresses, silenceMillis, events }) => {
  const pingInterval = silenceMillis / PINGS_IN_SILENCE
  const connection = await connect(route, { pingInterval, maxPingOut: UNANSWERED_PINGS })
  const prefix = `tutti.${subjectToken(route.cluster)}.`
  const subjectOf = (address: Address): string => prefix + showAddress(address)
  const maxMessageBytes = Math.min(connection.info?.max_payload ?? MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES)

  let problem: string | undefined
  if (maxMessageBytes < MIN_MESSAGE_BYTES)
    problem = `the max_payload of the NATS server at ${route.url} must be at least ${MIN_MESSAGE_BYTES}`
  for (const address of addresses)
    connection.subscribe(subjectOf(address), {
      callback: (error, message) => {
        if (error) problem = forbidden(route.url, prefix)
        else events.packet(toPacket(message.data))
      },
    })
  void watch(connection, route.url, prefix, events)
  // A flush fails if the connection drops meanwhile, and the subscriptions are then made again with the next one.
  await connection.flush().catch(() => {})
  problem ??= subscriptionsProblem(route.url, connection)
  if (problem !== undefined) {
    await connection.close()
    throw new DialFailed(`Tutti cannot use this server: ${problem}.`, { mayPass: false })
  }

  return {
    maxPacketBytes: maxMessageBytes - CHECKSUM_BYTES,
    localAddress: localAddressOf(connection),
    send: (to, parts) => {
      try {
        connection.publish(subjectOf(to), toMessage(parts))
      } catch {
        // The connection has closed, which `watch` reports; or the packet is too large, and counts as lost.
      }
    },
    close: async () => {
      await Promise.race([connection.flush().catch(() => {}), sleep(CLOSE_MILLIS, undefined, { ref: false })])
      await connection.close()
    },
  }
}
