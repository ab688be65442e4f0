import { Setting } from "tutti/plugin"
import { loginSettings } from "../transport.ts"

const { array, duration, integer, object, secret, string, union } = Setting

/** The most that `limits.depth` may be, since schemas and the codec recurse. It is the cluster's own default depth. */
const MAX_DEPTH = 1000

export const settings = object(
  {
    name: string,
    version: string,
    description: string,
    url: union(secret, array(secret)),
    token: secret,
    ...loginSettings,
    inboxes: array(string),
    timeout: duration,
    grace: duration,
    limits: object({
      requestBytes: integer(1),
      depth: integer(1, MAX_DEPTH),
      requests: integer(1),
      heldBytes: integer(1),
    }),
  },
  ["name", "url"],
)

export type GatewaySettings = Setting.Type<typeof settings>

const MiB = 2 ** 20

/** The settings, with the defaults filled in. */
export const complete = ({ limits = {}, ...given }: GatewaySettings) => ({
  name: given.name,
  version: given.version ?? "0.0.0",
  description: given.description ?? "",
  /** The reply prefixes of NATS clients, and of requests that come from another account. */
  inboxes: given.inboxes ?? ["_INBOX", "_R_."],
  /** Longer than clients usually wait. */
  timeout: given.timeout ?? 30_000,
  /** As long as an actor gets to stop. */
  grace: given.grace ?? 5000,
  /** The default `max_payload` of a server. */
  requestBytes: limits.requestBytes ?? MiB,
  /** More than real documents have, and little for a recursive schema. */
  depth: limits.depth ?? 100,
  /** Keeps many workers busy, and stays below the cluster's own bounds. */
  requests: limits.requests ?? 1024,
  /** Parsed JSON can take twenty times the memory of its text. */
  heldBytes: limits.heldBytes ?? 32 * MiB,
})

export type ResolvedSettings = ReturnType<typeof complete>

const TOKEN = /^[\w-]{1,100}$/

/** An error message, if the text cannot serve both as a token of a subject and as a name in service discovery. */
export const tokenProblem = (what: string, text: string): string | undefined =>
  TOKEN.test(text) ? undefined : `${what} must be 1 to 100 letters, digits, - and _, not ${JSON.stringify(text)}.`

/** An error message for settings that have the right shape, but are still not allowed. */
export const problemOf = ({ name, version, inboxes }: ResolvedSettings): string | undefined => {
  if (name === "tutti") return 'gateway.name cannot be "tutti", as the subjects of clusters begin with that.'
  if (!/^\d+\.\d+\.\d+([-+][\w.+-]+)?$/.test(version))
    return `gateway.version must be like "1.2.3", not ${JSON.stringify(version)}.`
  const overlaps = (a: string, b: string) => a.startsWith(b) || b.startsWith(a)
  const open = inboxes.find((inbox) => ["tutti.", "$", `${name}.`].some((closed) => overlaps(inbox, closed)))
  if (open !== undefined)
    return `gateway.inboxes cannot have ${JSON.stringify(open)}: clients could then make the gateway write to the subjects of a cluster, the server or itself.`
  return tokenProblem("gateway.name", name)
}
