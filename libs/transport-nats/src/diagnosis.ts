/** Why a connection failed or closed, and what to do about it. */
import { messageOf } from "#host/carrier"
import { PINNED_SCHEME } from "./access.ts"
import { DialAttemptError } from "./dials.ts"

export interface Diagnosis {
  /** What went wrong, as a clause. */
  readonly why: string
  /** What to do about it, as a sentence. */
  readonly advice?: string | undefined
  /** Whether the failure is transient, so that dialling again can help. */
  readonly mayPass?: boolean
}

/** The error code from the client or from Node. A server that just hangs up gives none, and counts as "DISCONNECT". */
const codeOf = (error: unknown): string => {
  const cause = error instanceof DialAttemptError ? error.cause : error
  return cause === undefined ? "DISCONNECT" : String((cause as NodeJS.ErrnoException).code)
}

const NETWORK_FAULT = /^(E(?!RR_)[A-Z_]+|CONNECTION_\w+|(AUTHENTICATION_)?TIMEOUT|DISCONNECT)$/

/** A TLS alert with which the server rejects the client's certificate. */
const CERTIFICATE_ALERT = /^ERR_SSL_.*ALERT_(.*CERTIFICATE|UNKNOWN_CA)/

/** The errors that OpenSSL gives when it gets plain text in place of a handshake. */
const PLAIN_TEXT = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/

/** Whether it was this side that refused the server's certificate. */
export const isUntrusted = (error: unknown): boolean =>
  /CERT|UNABLE_TO_VERIFY/.test(codeOf(error)) && !CERTIFICATE_ALERT.test(codeOf(error))

const MAKE_ROOM = "Raise its max_connections, or use fewer hosts with more threads each."
const GIVE_CERTIFICATE = "Set `tls.cert` and `tls.key` (--tls-cert and --tls-key) to one that its authority signed."
const HANDSHAKE_FIRST = "`tls.handshakeFirst` (--tls-first)"

const untrusted = (url: string, error: unknown): Diagnosis => {
  const advice = "Check the secret, or for a server of your own, `tls.ca`."
  if (url.startsWith(PINNED_SCHEME)) {
    const why = `the key of the server at ${url} does not match the secret, so either the secret is wrong or this is another server`
    return { why, advice }
  }
  const why = `the certificate of the NATS server at ${url} is not trusted (${messageOf(error)})`
  const isForAnother = codeOf(error) === "ERR_TLS_CERT_ALTNAME_INVALID"
  return { why, advice: isForAnother ? "Use a name or an address that the certificate lists in the URL." : advice }
}

/** Diagnoses a server that accepted the TCP connection, and then did not let the client in. */
const turnedAway = (url: string, error: DialAttemptError): Diagnosis | undefined => {
  const { greeting, serverError } = error.progress
  const { hasCertificate, handshakeFirst } = error
  const [server, code] = [`the NATS server at ${url}`, codeOf(error)]
  if (serverError !== undefined) {
    const why = `${server} refused the connection (${serverError})`
    return { why, advice: /maximum .*connections/i.test(serverError) ? MAKE_ROOM : undefined, mayPass: true }
  }
  if (CERTIFICATE_ALERT.test(code) || (greeting?.tls_verify && !hasCertificate)) {
    const why = hasCertificate ? "refused the client certificate" : "demands a client certificate"
    return { why: `${server} ${why}`, advice: GIVE_CERTIFICATE }
  }
  const isPlainText = PLAIN_TEXT.test(code)
  if (!isPlainText && !NETWORK_FAULT.test(code)) return undefined
  // A server at max_connections says so in plain text and hangs up. TLS, or a write to the closed socket, can lose that
  // message.
  if (greeting && code !== "TIMEOUT") {
    const causes = `has reached its max_connections${greeting.tls_verify ? " or refuses the client certificate" : ""}`
    return { why: `${server} hung up after its greeting, as one does that ${causes}`, mayPass: true }
  }
  if (handshakeFirst && isPlainText) {
    const why = `${server} answered TLS in plain text, so it has no handshake_first, or has reached its max_connections`
    return { why, advice: `If it has no handshake_first, leave ${HANDSHAKE_FIRST} out.`, mayPass: true }
  }
  if (greeting || handshakeFirst) return undefined
  const why = `the server at ${url} took the connection, but sent no greeting (${error.message})`
  return { why, advice: `If it is a NATS server with handshake_first, set ${HANDSHAKE_FIRST}.`, mayPass: true }
}

export const diagnose = (url: string, error: unknown): Diagnosis => {
  if (/authorization|authentication (expired|revoked)/i.test(messageOf(error))) {
    const advice = "Check TUTTI_TOKEN, or the credentials that stand in for it."
    return { why: `the NATS server at ${url} refused the secret`, advice }
  }
  if (isUntrusted(error)) return untrusted(url, error)
  if (codeOf(error) === "SERVER_OPT_NA")
    return { why: `the NATS server at ${url} does not offer TLS, so it was not sent the secret` }
  const refusal = error instanceof DialAttemptError && error.progress.isReached ? turnedAway(url, error) : undefined
  if (refusal) return refusal
  if (NETWORK_FAULT.test(codeOf(error)))
    return { why: `no NATS server answers at ${url} (${messageOf(error)})`, mayPass: true }
  return { why: `the connection to the NATS server at ${url} failed (${messageOf(error)})` }
}
