/**
 * Opens the real sockets of links. It is loaded with a node's first link.
 *
 * Each link has a key of its own, made from the run's key, the two ids and the offer's nonce. Between machines that is
 * the pre-shared key of TLS 1.3. On either kind of socket the dialler then sends its proof of the key, and the listener
 * answers a right one with its own. Nothing else is read or written before that.
 */
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto"
import { once } from "node:events"
import * as net from "node:net"
import { join } from "node:path"
import type { WorkerId } from "#core/wire"
import type { Offer } from "./notes.ts"
import type { LinkSettings } from "./realLinks.ts"
import type { LinkSocket } from "./Sockets.ts"

/** With a pre-shared key, TLS 1.3 needs a suite with SHA-256. */
const TLS = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const

/** One is expected. The bound keeps strangers from using up the process's descriptors. */
const MAX_UNPROVED_SOCKETS = 16

/** Short, so that it fits in the path of a Unix socket. */
const NONCE_BYTES = 6

/** About what a socket holds. One serves all the links of a thread, since their readers copy at once. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024)

export interface Attempt {
  readonly settings: LinkSettings
  readonly listener: WorkerId
  readonly dialler: WorkerId
  /** Aborting it closes all that the attempt has opened, other than a socket that it has returned. */
  readonly signal: AbortSignal
}

const secretsOf = ({ settings, listener, dialler }: Attempt, nonce: string) => {
  const derive = (use: string) => createHmac("sha256", settings.key).update(`${use} ${listener} ${dialler} ${nonce}`)
  return { psk: derive("tls").digest(), ofDialler: derive("dial").digest(), ofListener: derive("listen").digest() }
}

/** Without a directory, the name is in Linux's abstract namespace, which has no files. */
const pathOf = ({ directory }: LinkSettings, nonce: string): string =>
  directory === undefined ? `\0tutti-${nonce}` : join(directory, nonce)

const isLoopback = (address: string): boolean => /^(::1$|(::ffff:)?127\.)/.test(address)

/** A socket's failure shows as its closing. */
const quiet = (socket: net.Socket): net.Socket => socket.on("error", () => {}).unref()

/** Settles once the socket has brought that proof, something else, or its end. What follows the proof stays unread. */
const hasProved = (socket: net.Socket, proof: Buffer): Promise<boolean> =>
  new Promise((resolve) => {
    const check = (): void => {
      const given: Buffer | null = socket.read(proof.length)
      if (given === null) return
      socket.off("readable", check)
      resolve(given.length === proof.length && timingSafeEqual(given, proof))
    }
    socket.on("readable", check).once("close", () => resolve(false))
  })

/**
 * Has a socket read into the one buffer. Node would allocate for each read, and the collector answers so much memory
 * with full collections. It offers this to a dialler only.
 */
const readingInPlace = (socket: () => net.Socket): net.OnReadOpts => ({
  buffer: readBuffer,
  callback: (length) => {
    const [stream, bytes] = [socket(), readBuffer.subarray(0, length)]
    if (stream.readableFlowing && stream.readableLength === 0) stream.emit("data", bytes)
    else stream.push(Buffer.from(bytes))
    return true
  },
})

const asLink = (socket: net.Socket): LinkSocket => ({
  read: (data, closed) => {
    if (socket.destroyed) queueMicrotask(closed)
    else socket.on("data", data).on("close", closed).resume()
  },
  write: (bytes) => void socket.write(bytes),
  close: () => void socket.destroy(),
})

/** Rejects if this node has no address that the peer could reach. */
export const listen = async (
  attempt: Attempt,
  isNear: boolean,
  offered: (offer: Offer) => void,
): Promise<LinkSocket> => {
  const { settings, signal } = attempt
  const isUnix = isNear && (settings.directory !== undefined || process.platform === "linux")
  const host = isUnix ? undefined : settings.address
  if (!isUnix && (host === undefined || (!isNear && isLoopback(host)))) throw new Error("There is no address to offer.")
  const nonce = randomBytes(NONCE_BYTES).toString("hex")
  const { psk, ofDialler, ofListener } = secretsOf(attempt, nonce)
  const tls = isUnix ? undefined : await import("node:tls")
  signal.throwIfAborted()

  const server: net.Server = tls
    ? tls.createServer({ ...TLS, noDelay: true, pskCallback: () => psk })
    : net.createServer()
  const unproved = new Set<net.Socket>()
  server.maxConnections = MAX_UNPROVED_SOCKETS
  server.unref().on("connection", (socket) => {
    unproved.add(quiet(socket).on("close", () => unproved.delete(socket)))
  })
  return new Promise((resolve, reject) => {
    let isOver = false
    /** A TLS socket wraps the one that was accepted, and has the same remote end. */
    const end = (kept?: net.Socket): void => {
      if (isOver) return
      isOver = true
      server.close()
      const isKept = (socket: net.Socket) =>
        tls
          ? kept && socket.remotePort === kept.remotePort && socket.remoteAddress === kept.remoteAddress
          : socket === kept
      for (const socket of unproved) if (!isKept(socket)) socket.destroy()
      if (kept) resolve(asLink(kept))
      else reject(new Error("No link came."))
    }
    signal.addEventListener("abort", () => end())
    server.on("error", () => end())
    server.on(tls ? "secureConnection" : "connection", async (socket: net.Socket) => {
      if (!(await hasProved(quiet(socket), ofDialler)) || isOver) return void socket.destroy()
      socket.write(ofListener)
      end(socket)
    })
    server.listen(host === undefined ? { path: pathOf(settings, nonce) } : { host, port: 0 }, () => {
      if (isOver) return void server.close()
      offered({
        nonce,
        tls: host === undefined ? undefined : { host, port: (server.address() as net.AddressInfo).port },
      })
    })
  })
}

export const dial = async (attempt: Attempt, { nonce, tls: place }: Offer): Promise<LinkSocket> => {
  const { settings, signal } = attempt
  if (!/^[0-9a-f]+$/.test(nonce) || (place && !net.isIP(place.host))) throw new Error("The offer is malformed.")
  const { psk, ofDialler, ofListener } = secretsOf(attempt, nonce)
  const tls = place && (await import("node:tls"))
  signal.throwIfAborted()
  // There is no certificate whose name could be checked. The listener's proof shows who it is.
  const secure = { ...TLS, pskCallback: () => ({ psk, identity: "tutti" }), checkServerIdentity: () => undefined }
  const reading = { onread: readingInPlace(() => socket) }
  const socket: net.Socket = quiet(
    tls
      ? tls.connect({ ...secure, ...reading, host: place.host, port: place.port })
      : net.connect({ ...reading, path: pathOf(settings, nonce) }),
  )
  const abandon = (): void => void socket.destroy()
  signal.addEventListener("abort", abandon)
  try {
    await once(socket, tls ? "secureConnect" : "connect", { signal })
    socket.setNoDelay(true).write(ofDialler)
    if (!(await hasProved(socket, ofListener))) throw new Error("The listener did not prove the key.")
    return asLink(socket)
  } catch (error) {
    abandon()
    throw error
  } finally {
    signal.removeEventListener("abort", abandon)
  }
}
