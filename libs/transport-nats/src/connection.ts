/** Every connection of the `nats` client is opened here. */
import {
  type ConnectionOptions,
  credsAuthenticator,
  connect as dialNats,
  type JetStreamManager,
  type KV,
  type NatsConnection,
  nkeyAuthenticator,
} from "nats"
import type { NatsConnectionImpl } from "nats/lib/nats-base-client/nats.js"
import type { NodeTransport } from "nats/lib/src/node_transport.js"
import { DialFailed, type Route } from "#host/carrier"
import { type Login, PINNED_SCHEME, parseUrl, unpackLogin } from "./access.ts"
import { diagnose, isUntrusted } from "./diagnosis.ts"
import { withPatchedDials } from "./dials.ts"
import { deriveIdentity, SERVER_NAME } from "./identity.ts"

export type { JetStreamManager, KV, NatsConnection }

/** For the TCP and TLS handshakes and the login together, on a busy machine. */
const DIAL_MILLIS = 5000

/** Short, so that all are back soon after a restart. The jitter spreads thousands of them out. */
const REDIAL_MILLIS = 200

/** Why a connection closed, as a clause. */
export const explain = (url: string, error: unknown): string => diagnose(url, error).why

/**
 * A clause that says so, if the server has refused a subscription because of `max_subscriptions`. The server does not
 * say which, and the client carries on as if it had them all. It keeps the server's error only in its internals.
 */
export const subscriptionsProblem = (url: string, connection: NatsConnection): string | undefined =>
  /maximum subscriptions/i.test((connection as NatsConnectionImpl).protocol.lastError?.message ?? "")
    ? `the NATS server at ${url} refused a subscription, as its max_subscriptions is too low`
    : undefined

/** The address of this end of the connection. The client keeps its socket only in its internals. */
export const localAddressOf = (connection: NatsConnection): string | undefined =>
  ((connection as NatsConnectionImpl).protocol.transport as NodeTransport).socket?.localAddress

const loginOptions = ({ token, user, password, nkey, credentials }: Login): ConnectionOptions => {
  if (credentials !== undefined) return { authenticator: credsAuthenticator(Buffer.from(credentials)) }
  if (nkey !== undefined) return { authenticator: nkeyAuthenticator(Buffer.from(nkey.trim())) }
  return user === undefined ? { token } : { user, pass: password }
}

/** `servername` is not among the client's types, but it hands all of these to Node's `tls.connect`. */
const pinnedOptions = (secret: string): ConnectionOptions => {
  const tls = { ca: deriveIdentity(secret).cert, servername: SERVER_NAME }
  return { tls, ignoreClusterUpdates: true }
}

/**
 * Opens a connection that redials for ever once it has been up, or rejects with a `DialFailed`. Whatever is published
 * while it is down is lost.
 */
export const connect = async (route: Route, options: ConnectionOptions = {}): Promise<NatsConnection> => {
  try {
    const urls = route.url.split(",").map(parseUrl)
    const login = unpackLogin(route.secret)
    const uses = (scheme: string) => urls.some(({ protocol }) => protocol === scheme)
    const attempt = (trust: ConnectionOptions) =>
      dialNats(
        withPatchedDials({
          name: "tutti",
          servers: urls.map(({ host }) => host),
          // The client's own look-up asks DNS before /etc/hosts, and waits for it on machines that have none.
          resolve: false,
          timeout: DIAL_MILLIS,
          maxReconnectAttempts: -1,
          reconnectTimeWait: REDIAL_MILLIS,
          reconnectJitter: REDIAL_MILLIS,
          reconnectJitterTLS: REDIAL_MILLIS,
          ...loginOptions(login),
          ...trust,
          ...options,
        }),
      )
    if (uses(PINNED_SCHEME)) return await attempt(pinnedOptions(login.token ?? ""))
    const tls = login.tls ?? (uses("tls:") ? {} : undefined)
    return await attempt(tls ? { tls } : {}).catch((error) => {
      if (!isUntrusted(error) || login.tls || login.token === undefined) throw error
      // It may be a private server that was named without the `tutti:` scheme, as at the end of a tunnel.
      return attempt(pinnedOptions(login.token)).catch((other) => Promise.reject(isUntrusted(other) ? error : other))
    })
  } catch (error) {
    const { why, advice = "", mayPass = false } = diagnose(route.url, error)
    throw new DialFailed(`${why[0]?.toUpperCase()}${why.slice(1)}. ${advice}`.trimEnd(), { mayPass })
  }
}

export { headers, type Msg, type Subscription } from "nats"
