/** A nats-server that belongs to one run. */
import { writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidConfig, LaunchFailed } from "tutti/plugin"
import { messageOf, privateDirectory, within } from "#host"
import { DEFAULT_CLUSTER, PINNED_SCHEME, packLogin } from "../access.ts"
import { deriveIdentity, MIN_SECRET_BITS, secretBits } from "../identity.ts"
import { hostAndPort, isLoopback, isWildcard, LOOPBACK, outwardAddress } from "./address.ts"
import { findServer } from "./binary.ts"
import { lockDirectory } from "./lockDirectory.ts"
import { ServerProcess } from "./ServerProcess.ts"

export const DEFAULT_JETSTREAM_DIR = ".tutti/jetstream"

export interface ServerOptions {
  /** The address to listen on. Beyond loopback, the server speaks only TLS. */
  readonly host: string
  /** Default: any free one. */
  readonly port?: number | undefined
  readonly secret: string
  readonly binary?: string | undefined
  /** Turns JetStream on, with its data in that directory. */
  readonly jetstreamDir?: string | undefined
  warn(message: string): void
}

export interface PrivateServer {
  /** For this process. */
  readonly url: string
  /** For hosts. */
  readonly advertisedUrl: string
}

/** JetStream may have much to recover. */
const START_MILLIS = 60_000

/** A server that dies more often than this in one run has a fault that a restart will not mend. */
const MAX_RESTARTS = 5

/** Seconds for a handshake and a login. The default of 2 is missed when many hosts start on a busy machine. */
const LOGIN_SECONDS = 15

/**
 * The server's max_pending: twice the most that `limits.transitBytes` can be, so that it never drops us as a slow
 * consumer. Credit already bounds what waits there, and pings find a dead client.
 */
const MAX_PENDING = "8GB"

const quote = (text: string): string =>
  `"${text.replace(/[^\w./:[\]-]/gu, (character) => Buffer.from(character).toString("hex").replace(/../g, "\\x$&"))}"`

/** Writes the configuration, since a secret among the arguments would show in the list of processes. */
const configure = (directory: string, { host, secret, jetstreamDir }: ServerOptions): string => {
  const write = (name: string, text: string): string => {
    writeFileSync(join(directory, name), text, { mode: 0o600 })
    return join(directory, name)
  }
  const lines = [`host: ${quote(host)}`, `authorization { token: ${quote(secret)}, timeout: ${LOGIN_SECONDS} }`]
  lines.push(`max_pending: ${MAX_PENDING}`)
  if (!isLoopback(host)) {
    const { key, cert } = deriveIdentity(secret)
    const files = `key_file: ${quote(write("key.pem", key))}, cert_file: ${quote(write("cert.pem", cert))}`
    lines.push(`tls { ${files}, timeout: ${LOGIN_SECONDS} }`)
  }
  if (jetstreamDir !== undefined) lines.push(`jetstream { store_dir: ${quote(resolve(jetstreamDir))} }`)
  return write("nats.conf", `${lines.join("\n")}\n`)
}

const whyNotStarted = ({ host, port }: ServerOptions, output = "it wrote nothing"): string => {
  if (output.includes("address already in use"))
    return `${hostAndPort(host, port ?? 0)} is in use. Choose another port, or end the program that has it.`
  if (/assign requested address|no such host|lookup /.test(output))
    return `${host} is not an address of this machine. Set TUTTI_ADVERTISE, or the manager's host, to one that is.`
  return output
}

/** Starts a server, restarts it if it dies, and ends it with the scope or with this process. */
export const startServer = Effect.fnUntraced(function* (
  options: ServerOptions,
): Effect.fn.Return<PrivateServer, InvalidConfig | LaunchFailed, Scope.Scope> {
  const { host, secret } = options
  if (secret === "") return yield* new InvalidConfig({ message: "The secret must not be empty." })
  if (!isLoopback(host) && secretBits(secret) < MIN_SECRET_BITS)
    return yield* new InvalidConfig({
      message: `The server is to listen on ${host}, beyond loopback, so its secret must have at least ${MIN_SECRET_BITS} bits. Make one with \`openssl rand -hex 32\`, or set none and Tutti will.`,
    })
  const binary = yield* findServer(options.binary)
  const jetstreamDir = options.jetstreamDir === undefined ? undefined : resolve(options.jetstreamDir)
  if (jetstreamDir !== undefined) yield* lockDirectory(jetstreamDir)
  const directory = yield* privateDirectory
  const failed = (why: string) => new LaunchFailed({ message: `The private NATS server could not start: ${why}` })
  const config = yield* Effect.try({
    try: () => configure(directory, options),
    catch: (error) => failed(messageOf(error)),
  })

  const current = yield* Effect.acquireRelease(
    Effect.sync(() => ({ server: new ServerProcess(binary, config, options.port), isOver: false })),
    (current) =>
      Effect.promise(() => {
        current.isOver = true
        return current.server.stop()
      }),
  )
  const port = yield* Effect.promise(() => within(START_MILLIS, current.server.ready))
  if (port === undefined) return yield* failed(whyNotStarted(options, current.server.tail.text))

  const urlOf = (at: string) => `${isLoopback(host) ? "nats:" : PINNED_SCHEME}//${hostAndPort(at, port)}`
  const url = urlOf(isWildcard(host) ? LOOPBACK : host)

  const route = { url, cluster: DEFAULT_CLUSTER, secret: packLogin({ token: secret }) }
  const watch = async () =>
    jetstreamDir === undefined ? undefined : current.server.watchJetStream(route, jetstreamDir)
  const loss = yield* Effect.tryPromise({ try: watch, catch: (error) => failed(messageOf(error)) })
  if (loss !== undefined) return yield* failed(loss)

  const revive = async (): Promise<void> => {
    for (let deaths = 0; deaths < MAX_RESTARTS; ) {
      await current.server.ended
      if (current.isOver) return
      const { wasRecycled, tail } = current.server
      if (!wasRecycled) deaths++
      const what = wasRecycled ? "stopped storing writes, as it does on a full disk" : "died"
      options.warn(`The private NATS server ${what}, and is being started again. ${tail.text ?? ""}`.trim())
      current.server = new ServerProcess(binary, config, port)
      // A server that ends at once cannot be watched, and the next round reports its death.
      const loss = (await current.server.ready) && (await watch().catch(() => undefined))
      if (loss) options.warn(loss)
    }
  }
  void revive()

  return { url, advertisedUrl: isWildcard(host) ? urlOf(yield* Effect.promise(outwardAddress)) : url }
})
