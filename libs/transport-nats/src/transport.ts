import * as Effect from "effect/Effect"
import { type ChosenManager, InvalidConfig, Setting, type Transport, type TransportContext } from "tutti/plugin"
import { directSettings, livenessSettings, messageOf, type NetworkOptions, openNetwork } from "#host"
import { DEFAULT_CLUSTER, packLogin, routeTo } from "./access.ts"
import { CHECKSUM_BYTES, MIN_MESSAGE_BYTES } from "./messageSize.ts"
import { LOOPBACK, outwardAddress } from "./server/address.ts"
import { DEFAULT_JETSTREAM_DIR, startServer } from "./server/privateServer.ts"
import { freshSecret, keptSecret } from "./server/secret.ts"

const { array, boolean, describe, duration, integer, object, secret, string, union } = Setting

/** The ways, other than a token, to log in to an existing server. */
export const loginSettings = {
  user: string,
  password: secret,
  nkey: describe("The seed of an nkey.", secret),
  credentials: describe("The path of a credentials file.", Setting.path),
  tls: describe(
    "Demands TLS. `ca`, `cert` and `key` are paths of PEM files. `handshakeFirst` is for a server with handshake_first.",
    union(boolean, object({ ca: Setting.path, cert: Setting.path, key: Setting.path, handshakeFirst: boolean })),
  ),
}

const settings = object({
  url: describe(
    "An existing server, or those of a server cluster. Default: a private server.",
    union(secret, array(secret)),
  ),
  cluster: describe(`Keeps clusters on one server apart. Default: "${DEFAULT_CLUSTER}".`, string),
  token: describe("The secret. A private server makes one up if there is none.", secret),
  ...loginSettings,
  maxPayload: describe(
    "The max_payload, in bytes, of a server that lies between the cluster's processes and has a smaller one than theirs.",
    integer(MIN_MESSAGE_BYTES),
  ),
  advertise: describe("The one address that a private server listens on, at which hosts reach it.", string),
  port: describe("The port of a private server. Default: any free one.", integer(0, 65_535)),
  server: describe("The path of nats-server. Default: found on PATH or in the usual folders.", Setting.path),
  jetstream: describe(
    "Turns on a private server's JetStream, with its data in `dir`.",
    object({ dir: Setting.pathOr(DEFAULT_JETSTREAM_DIR) }),
  ),
  ...livenessSettings,
  downtime: describe("How long the server may be out of reach. Default: 60 seconds.", duration),
  ...directSettings,
})

export type NatsSettings = Setting.Type<typeof settings>

/** Far more than a name needs, yet short enough for a line of the NATS protocol after escaping. */
const MAX_CLUSTER_CHARACTERS = 400

const invalid = (message: string) => new InvalidConfig({ message })

const existingServer = (settings: NatsSettings, url: NonNullable<NatsSettings["url"]>) =>
  Effect.try({
    try: (): NetworkOptions => ({ route: routeTo({ ...settings, url }), isExisting: true }),
    catch: (error) => invalid(messageOf(error)),
  })

const privateServer = Effect.fnUntraced(function* (settings: NatsSettings, { loadManager, roster }: TransportContext) {
  const stray = (["user", "password", "nkey", "credentials", "tls"] as const).find((key) => settings[key] !== undefined)
  if (stray) return yield* invalid(`transport.${stray} is for an existing NATS server, so it needs transport.url too.`)

  const { manager, settings: managerSettings } = yield* loadManager(undefined)
  const wishes = manager.server?.(managerSettings) ?? {}
  const chosen = wishes.advertise ?? settings.advertise ?? wishes.defaultAddress
  const host = chosen ?? (manager.spansMachines ? yield* Effect.promise(outwardAddress) : LOOPBACK)
  const given = wishes.token ?? settings.token
  const { secretFile } = wishes
  const token = yield* Effect.try({
    try: () => given ?? (secretFile === undefined ? freshSecret() : keptSecret(secretFile)),
    catch: (error) => invalid(`The secret cannot be kept in ${secretFile} (${messageOf(error)}). Set TUTTI_TOKEN.`),
  })
  const warn = (message: string) => roster.warn(message)
  const { url, advertisedUrl } = yield* startServer({
    host,
    port: wishes.port ?? settings.port,
    secret: token,
    binary: settings.server,
    jetstreamDir: settings.jetstream && (settings.jetstream.dir ?? DEFAULT_JETSTREAM_DIR),
    warn,
  })
  const vet = ({ kind, manager }: ChosenManager) =>
    Effect.sync(() => {
      if (manager.spansMachines && chosen === undefined && host === LOOPBACK)
        warn(
          `The private NATS server listens on loopback only, so hosts that "${kind}" starts on other machines cannot reach it. Set TUTTI_ADVERTISE to an address that they can.`,
        )
    })
  const route = { url, cluster: settings.cluster ?? DEFAULT_CLUSTER, secret: packLogin({ token }) }
  return { route, hostUrl: advertisedUrl, secretIsGenerated: given === undefined, vet } satisfies NetworkOptions
})

/** What the settings ask of the host layer. `findServer` is run once they have passed their checks. */
const networkOptions = <E, R>(settings: NatsSettings, findServer: Effect.Effect<NetworkOptions, E, R>) =>
  Effect.gen(function* () {
    const { cluster = "", maxPayload, silence, downtime, direct } = settings
    if (cluster.length > MAX_CLUSTER_CHARACTERS)
      return yield* invalid(`transport.cluster must have at most ${MAX_CLUSTER_CHARACTERS} characters.`)
    const maxPacketBytes = maxPayload === undefined ? undefined : maxPayload - CHECKSUM_BYTES
    return { ...(yield* findServer), isShared: true, maxPacketBytes, silence, downtime, direct }
  })

/** For a replicated cluster, whose copies open the host layer themselves. */
export const onExistingServer = (
  settings: NatsSettings,
  url: NonNullable<NatsSettings["url"]>,
): Effect.Effect<NetworkOptions, InvalidConfig> => networkOptions(settings, existingServer(settings, url))

/** Workers live in processes on any machine, which meet at a NATS server. */
export const nats: Transport<NatsSettings> = {
  settings,
  open: Effect.fnUntraced(function* (settings, context) {
    const { url } = settings
    const options: NetworkOptions =
      url === undefined
        ? yield* networkOptions(settings, privateServer(settings, context))
        : yield* onExistingServer(settings, url)
    const network = yield* openNetwork(options, context)
    return { ...network, broker: { ...options.route, hostUrl: options.hostUrl ?? options.route.url } }
  }),
}
