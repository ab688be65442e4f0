/**
 * The address of a NATS server, and the login for it. Every kind of login is packed into one line of text, the
 * cluster's secret, so that hosts get all kinds in the same way.
 */
import { readFileSync } from "node:fs"
import { messageOf, type Route } from "#host/carrier"

/** The scheme of a private server that speaks TLS with a key made from the secret. No other key is accepted. */
export const PINNED_SCHEME = "tutti:"

export const DEFAULT_CLUSTER = "default"

/** How users name a server. `credentials`, and the `ca`, `cert` and `key` of `tls`, are paths. */
export interface Access {
  readonly url: string | ReadonlyArray<string>
  readonly cluster?: string | undefined
  readonly token?: string | undefined
  readonly user?: string | undefined
  readonly password?: string | undefined
  readonly nkey?: string | undefined
  readonly credentials?: string | undefined
  readonly tls?: boolean | Tls | undefined
}

interface Tls {
  readonly ca?: string | undefined
  readonly cert?: string | undefined
  readonly key?: string | undefined
  /** For a server with `handshake_first`, which says nothing before TLS. */
  readonly handshakeFirst?: boolean | undefined
}

/**
 * The login of an `Access`, with each file's text in place of its path, as a host on another machine may lack the file.
 */
export interface Login extends Omit<Access, "url" | "cluster" | "tls"> {
  readonly tls?: Tls | undefined
}

const PACKED = "tutti-login:"

/** Packs a login into a secret. A plain token is left as it is, so that people can type it. */
export const packLogin = (login: Login): string => {
  const { token = "", ...rest } = login
  const isPlain = Object.values(rest).every((value) => value === undefined)
  if (isPlain && !/[\r\n]/.test(token) && !token.startsWith(PACKED)) return token
  return PACKED + Buffer.from(JSON.stringify(login)).toString("base64url")
}

export const unpackLogin = (secret: string): Login => {
  if (!secret.startsWith(PACKED)) return { token: secret || undefined }
  try {
    return { ...JSON.parse(Buffer.from(secret.slice(PACKED.length), "base64url").toString()) }
  } catch {
    throw new Error("The secret is damaged. Copy it again, whole.")
  }
}

/** Parses a server's URL. The error that it throws leaves out any user and password. */
export const parseUrl = (text: string): URL => {
  const whole = text.includes("://") ? text.trim() : `nats://${text.trim()}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  const isNats = url && ["nats:", "tls:", PINNED_SCHEME].includes(url.protocol)
  if (isNats && url.hostname !== "" && url.pathname.length <= 1 && !url.search && !url.hash) return url
  const shown = JSON.stringify(text.replace(/^(\w+:\/\/)?.*@/s, "$1"))
  throw new Error(`${shown} is not the URL of a NATS server. Write it as nats://HOST:PORT, or tls://HOST:PORT.`)
}

const read = (setting: string, path: string | undefined): string | undefined => {
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8")
  } catch (error) {
    const why = (error as NodeJS.ErrnoException).code ?? messageOf(error)
    // A key pasted in place of its path must not be repeated.
    const file = path?.includes("\n") ? "it must be a path, not the file's text" : path
    throw new Error(`The file for ${setting} cannot be read (${why}): ${file}.`)
  }
}

const decodeLogin = (part: string): string | undefined => {
  try {
    return decodeURIComponent(part) || undefined
  } catch {
    throw new Error("The user, password or token in the NATS URL is not percent-encoded. Write a % as %25.")
  }
}

/** Builds the route to a server. A login in the URL moves into the secret. It throws errors that are fit for users. */
export const routeTo = (access: Access): Route => {
  const urls = [access.url].flat().flatMap((list) => list.split(",").map(parseUrl))
  if (urls.length === 0) throw new Error("The list of NATS URLs is empty.")
  const { username = "", password = "" } = urls.find((url) => url.username !== "") ?? {}
  const [name, word] = [username, password].map(decodeLogin)
  const tls: Tls | undefined = access.tls === true ? {} : access.tls || undefined
  const secret = packLogin({
    token: (word ? undefined : name) ?? access.token,
    user: access.user ?? (word && name),
    password: access.password ?? word,
    nkey: access.nkey,
    credentials: read("credentials", access.credentials),
    tls: tls && {
      ca: read("tls.ca", tls.ca),
      cert: read("tls.cert", tls.cert),
      key: read("tls.key", tls.key),
      handshakeFirst: tls.handshakeFirst,
    },
  })
  const url = urls.map(({ protocol, host }) => `${protocol}//${host}`).join(",")
  return { url, cluster: access.cluster ?? DEFAULT_CLUSTER, secret }
}

/** Escapes any text into one token of a NATS subject. Different texts give different tokens. */
export const subjectToken = (text: string): string =>
  text.replace(/[^A-Za-z0-9-]/g, (unit) => `_${unit.charCodeAt(0).toString(16).padStart(4, "0")}`) || "_"
