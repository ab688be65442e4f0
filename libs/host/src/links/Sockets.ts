/** What links need from a network, real or simulated. No callback is ever made during the call that was given it. */
import type { WorkerId } from "#core/wire"
import type { Offer } from "./notes.ts"

/** A connection whose other end has proved the run's key. */
export interface LinkSocket {
  /** Called once. The bytes are valid only during the call. */
  read(data: (bytes: Uint8Array) => void, closed: () => void): void
  /** The bytes stay as they are until the peer has read them, or the socket is closed. */
  write(bytes: Uint8Array): void
  /** Ends it at once, and drops what is unwritten. */
  close(): void
}

/** Takes the proved socket, or nothing if the attempt failed or took too long. It is not called after a cancel. */
export type Opened = (socket: LinkSocket | undefined) => void

export interface Sockets {
  /** Equal for two nodes that can reach each other by a Unix socket. */
  machine(): string
  /** Waits for one link from that peer, and then listens no more. Returns what cancels it. */
  listen(peer: WorkerId, machine: string, offered: (offer: Offer) => void, opened: Opened): () => void
  dial(peer: WorkerId, offer: Offer, opened: Opened): () => void
}
