/**
 * Patches how the `nats` 2.29 client dials. It takes no transport from its caller, so its methods are replaced.
 *
 * - It leaves the socket of a dial that timed out open. When that socket closes at last, the client takes it for the
 *   loss of its connection, and opens another beside the one that is up. Both then feed one parser, so that messages
 *   arrive twice, and with each other's bytes in them. This is patched for all its connections on this thread.
 * - It gives TLS no host, so Node checks the certificate of a server that was dialled by address against "localhost".
 * - When a server turns it away, it waits until the dial times out, and reports only that.
 *
 * The last two change what callers see, so they are patched for Tutti's own connections alone.
 */
import { once } from "node:events"
import { createConnection, isIP } from "node:net"
import type { ConnectionOptions, ServerInfo } from "nats"
import { ProtocolHandler } from "nats/lib/nats-base-client/protocol.js"
import { NodeTransport } from "nats/lib/src/node_transport.js"
import { messageOf } from "#host/carrier"

/** How far a dial got. */
interface DialProgress {
  /** Something took the TCP connection. */
  isReached?: boolean
  /** The INFO line, with which a NATS server opens. */
  greeting?: ServerInfo
  /** The text of the server's -ERR line. */
  serverError?: string | undefined
}

/** The `cause` is the client's own error, or nothing if the server hung up. */
export class DialAttemptError extends Error {
  readonly progress: DialProgress
  readonly hasCertificate: boolean
  readonly handshakeFirst: boolean

  constructor(cause: unknown, progress: DialProgress, { tls }: ConnectionOptions) {
    super(cause === undefined ? "it hung up" : messageOf(cause), { cause })
    this.progress = progress
    this.hasCertificate = tls?.cert !== undefined
    this.handshakeFirst = tls?.handshakeFirst === true
  }
}

interface HostPort {
  readonly hostname: string
  readonly port: number
}

const MARK = Symbol("a connection of Tutti's")

const isOurs = (options: ConnectionOptions): boolean => Reflect.get(options, "owner") === MARK

const progresses = new WeakMap<object, DialProgress>()

const patchTransport = ({ prototype } = NodeTransport): void => {
  const { close, peekInfo, tlsFirst } = prototype

  /** Unlike the client's own `dial`, this stores the socket before it connects, so that `close` can destroy it. */
  prototype.dial = async function ({ hostname: host, port }: HostPort) {
    this.socket = createConnection({ host, port, noDelay: true })
    if (isOurs(this.options)) {
      // For a server that was discovered through another, `tlsName` holds that other's name. SNI allows no IP address.
      const servername = this.tlsName || (isIP(host) ? undefined : host)
      const tls = { host, servername, ...this.options.tls }
      this.options = { ...this.options, tls }
    }
    await once(this.socket, "connect")
    progresses.set(this, { isReached: true })
    return this.socket
  }

  prototype.tlsFirst = async function (server: HostPort) {
    if (!isOurs(this.options)) return tlsFirst.call(this, server)
    await this.dial(server)
    return this.startTLS()
  }

  prototype.peekInfo = async function () {
    const greeting = await peekInfo.call(this)
    progresses.set(this, { isReached: true, greeting })
    return greeting
  }

  prototype.close = function (error?: Error) {
    if (!this.connected) this.socket?.destroy()
    return close.call(this, error)
  }
}

/** Finds an -ERR line that came with the greeting. Where TLS was to follow, the client leaves that unparsed. */
const unreadServerError = ({ yields }: NodeTransport): string | undefined =>
  /^-ERR ('.*')/m.exec(Buffer.concat(yields).toString())?.[1]

const patchProtocol = ({ prototype } = ProtocolHandler): void => {
  const { dial } = prototype
  prototype.dial = async function (server) {
    if (!isOurs(this.options)) return dial.call(this, server)
    const earlierError = this.lastError
    const dialling = dial.call(this, server)
    // `dial` has just set `connectError` and `transport`. Once the client is connected, `connectError` does nothing.
    const { connectError } = this
    const transport = this.transport as NodeTransport
    void transport.closed().then((error) => connectError?.(error ?? undefined))
    try {
      await dialling
    } catch (cause) {
      const serverError = this.lastError === earlierError ? unreadServerError(transport) : this.lastError?.message
      throw new DialAttemptError(cause, { ...progresses.get(transport), serverError }, this.options)
    }
  }
}

let isPatched = false

/** The options for a connection that dials in the patched way, and whose dials fail with a `DialAttemptError`. */
export const withPatchedDials = (options: ConnectionOptions): ConnectionOptions => {
  if (!isPatched) for (const patch of [patchTransport, patchProtocol]) patch()
  isPatched = true
  return Object.assign({ owner: MARK }, options)
}
