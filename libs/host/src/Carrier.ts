/** How bytes get from one process to another. All that is harder than that is built above it, once. */

/** Names one process of one run: a random number of 48 bits. */
export type Address = number

/** Where a controller listens for hosts that do not know its address. */
export const DISCOVERY_ADDRESS: Address = 0

/** @deprecated Use `DISCOVERY_ADDRESS`. */
export const DOOR: Address = DISCOVERY_ADDRESS

/** An address as it stands in subjects, file names and flags. */
export const showAddress = (address: Address): string => address.toString(16).padStart(12, "0")

/** The way to a cluster. It is plain JSON. */
export interface Route {
  /** `unix:` and a directory, or NATS URLs with commas between them. It holds no secret. */
  readonly url: string
  readonly cluster: string
  readonly secret: string
}

/** An open connection. It may lose, repeat and reorder packets, but never cuts one. */
export interface Carrier {
  readonly maxPacketBytes: number
  /** Sends the parts as one packet. They do not change afterwards. */
  send(to: Address, parts: ReadonlyArray<Uint8Array>): void
  /** Gives what was sent a moment to leave. It never fails. */
  close(): Promise<void>
}

export interface CarrierEvents {
  /** The bytes are good only during the call. */
  packet(bytes: Uint8Array): void
  /** The broker is out of reach, and the carrier is trying again. */
  down(): void
  up(): void
  /** It has given up. The reason is a clause, as in "the NATS server refused the secret". */
  failed(reason: string): void
}

export interface DialOptions {
  readonly route: Route
  /** The addresses whose packets are wanted. */
  readonly addresses: ReadonlyArray<Address>
  /** A broker that has been mute for this long must have been reported `down`. */
  readonly silenceMillis: number
  readonly events: CarrierEvents
}

/** Opens a carrier, or rejects with a `DialFailed`. */
export type Dial = (options: DialOptions) => Promise<Carrier>

/** The message is a whole explanation. Where it `mayPass`, as when no server is up yet, dialling again can help. */
export class DialFailed extends Error {
  readonly mayPass: boolean

  constructor(message: string, options: { readonly mayPass: boolean }) {
    super(message)
    this.mayPass = options.mayPass
  }
}

/** What an error says, without its class. */
export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))
