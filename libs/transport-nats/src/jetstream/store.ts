/** `#transport-nats/jetstream`: durable state in a key-value bucket of NATS. */
import { createHash } from "node:crypto"
import { existsSync } from "node:fs"
import { hostname } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { type Broker, InvalidConfig, Setting, type Store, StoreFailed } from "tutti/plugin"
import { messageOf } from "#host/carrier"
import { DEFAULT_CLUSTER, packLogin, routeTo, subjectToken } from "../access.ts"
import { LOOPBACK } from "../server/address.ts"
import { DEFAULT_JETSTREAM_DIR, startServer } from "../server/privateServer.ts"
import { freshSecret } from "../server/secret.ts"
import { loginSettings } from "../transport.ts"
import { Bucket, type BucketLocation, type BucketSpec } from "./Bucket.ts"
import { onServer, recordsIn } from "./records.ts"
import { keepSweeping } from "./sweep.ts"

const { array, describe, integer, object, secret, string, union } = Setting

const settings = object({
  bucket: describe("The key-value bucket. Default: tutti- and the name of the cluster.", string),
  replicas: describe("Copies of a new bucket, on a cluster of servers. Default: 1.", integer(1, 5)),
  maxBytes: describe("The most that the bucket may hold. Default: as it is, and no bound for a new one.", integer(1)),
  dir: describe(
    `Where a private server keeps the data. Default: ${DEFAULT_JETSTREAM_DIR}.`,
    Setting.pathOr(DEFAULT_JETSTREAM_DIR),
  ),
  url: describe("A server other than the transport's.", union(secret, array(secret))),
  token: secret,
  ...loginSettings,
})

export type JetStreamSettings = Setting.Type<typeof settings>

interface Invitation extends BucketLocation {
  readonly createdAt: string
}

/** A bucket's name becomes that of a directory on the server. */
const MAX_BUCKET_CHARACTERS = 200

const bucketOf = (cluster: string): string => {
  const name = `tutti-${subjectToken(cluster)}`
  return name.length <= MAX_BUCKET_CHARACTERS ? name : `tutti-${createHash("sha256").update(name).digest("hex")}`
}

const openBucket = (where: BucketLocation, warn: (message: string) => void, spec?: BucketSpec) =>
  Effect.acquireRelease(
    onServer(`open the bucket ${where.name} at ${where.route.url} from ${hostname()}`, () =>
      Bucket.open(where, warn, spec),
    ),
    (bucket) => Effect.promise(() => bucket.close()),
  )

/** The server that the settings name, or the transport's, or one that is started for the store alone. */
const findServer = Effect.fnUntraced(function* (
  { url, dir = DEFAULT_JETSTREAM_DIR, ...login }: JetStreamSettings,
  broker: Broker | undefined,
  mustExist: boolean,
  warn: (message: string) => void,
) {
  if (url !== undefined) {
    const route = yield* Effect.try({
      try: () => routeTo({ ...login, url }),
      catch: (error) => new InvalidConfig({ message: `In the settings of the store: ${messageOf(error)}` }),
    })
    return { ...route, cluster: broker?.cluster ?? DEFAULT_CLUSTER, hostUrl: route.url }
  }
  if (broker) return broker
  if (mustExist && !existsSync(join(dir, "jetstream")))
    return yield* new StoreFailed({ message: `There is no JetStream store in ${dir}.` })
  const token = freshSecret()
  const server = yield* Effect.mapError(
    startServer({ host: LOOPBACK, secret: token, jetstreamDir: dir, warn }),
    (cause) => new StoreFailed({ message: cause.message, cause }),
  )
  return { url: server.url, hostUrl: server.url, cluster: DEFAULT_CLUSTER, secret: packLogin({ token }) }
})

/** Keeps records in NATS JetStream, which every host reaches over the network. */
export const jetstream: Store<JetStreamSettings, Invitation> = {
  settings,
  open: Effect.fnUntraced(function* (settings, { broker, warn, mustExist = false }) {
    const { hostUrl, ...route } = yield* findServer(settings, broker, mustExist, warn)
    const { bucket: name = bucketOf(route.cluster), replicas = 1, maxBytes } = settings
    const where = { route, name, isBroker: settings.url === undefined && broker !== undefined }
    const bucket = yield* openBucket(where, warn, mustExist ? undefined : { replicas, maxBytes })
    void keepSweeping(bucket, yield* Effect.abortSignal, (error) => {
      if (!bucket.isClosed) warn(`Tutti could not tidy the bucket ${name}, which loses nothing: ${messageOf(error)}`)
    })
    const invitation = { ...where, route: { ...route, url: hostUrl }, createdAt: bucket.createdAt }
    return { ...recordsIn(bucket, route), invite: Effect.succeed(invitation) }
  }),
  join: Effect.fnUntraced(function* ({ createdAt, ...where }, { warn }) {
    const { route, name } = where
    const bucket = yield* openBucket(where, warn)
    if (Date.parse(bucket.createdAt) === Date.parse(createdAt)) return recordsIn(bucket, route)
    return yield* new StoreFailed({
      message: `From ${hostname()}, the bucket ${name} at ${route.url} is not the controller's, so it holds other state. Give the store a \`url\` that names the same server on every host.`,
    })
  }),
}
