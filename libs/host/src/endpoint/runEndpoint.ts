/** Runs an endpoint on a real carrier and a real clock. */
import { randomBytes } from "node:crypto"
import { hostname } from "node:os"
import type { Address, Dial, Route } from "../Carrier.ts"
import type { Endpoint, EndpointIo } from "./Endpoint.ts"

export const randomAddress = (): Address => randomBytes(6).readUIntLE(0, 6) || 1

/** This process's machine and id, for messages. */
export const ownPlace = (): string => `${hostname()}, process ${process.pid}`

/** Begins a sentence about the cluster. */
export const showCluster = ({ cluster, url }: Route): string => `The cluster ${JSON.stringify(cluster)} on ${url}`

export interface RunningEndpoint<S> {
  readonly endpoint: S
  readonly localAddress: string | undefined
  close(): Promise<void>
}

export interface RunEndpointOptions<S, Event>
  extends Omit<EndpointIo<Event>, "transmit" | "maxPacketBytes" | "contested"> {
  readonly dial: Dial
  readonly route: Route
  /** Addresses to listen on beside its own. */
  readonly aliases?: ReadonlyArray<Address>
  readonly silenceMillis: number
  /** A limit below the carrier's own. */
  readonly maxPacketBytes?: number | undefined
  /** Takes a warning for the user of this process. Default: it goes to stderr, which a host's supervisor shows. */
  warn?(message: string): void
  build(io: EndpointIo<Event>): S
}

export const printWarning = (message: string): void => console.error(`tutti: ${message}`)

/** Dials the carrier, builds the endpoint and starts its ticks. It rejects if the dial does. */
export const runEndpoint = async <S extends Endpoint<Event>, Event>(
  options: RunEndpointOptions<S, Event>,
): Promise<RunningEndpoint<S>> => {
  const { dial, route, address, aliases = [], silenceMillis, deliver, signal, emit, warn = printWarning } = options
  let opened: S | undefined
  const carrier = await dial({
    route,
    addresses: [address, ...aliases],
    silenceMillis,
    events: {
      packet: (bytes) => opened?.receive(bytes),
      down: () => opened?.carrierDown(),
      up: () => opened?.carrierUp(),
      failed: (reason) => opened?.fail(reason),
    },
  })
  const maxPacketBytes = Math.min(carrier.maxPacketBytes, options.maxPacketBytes ?? Infinity)
  const transmit = carrier.send.bind(carrier)
  const contested = (warning: string) => warn(`${showCluster(route)} ${warning}`)
  const endpoint = options.build({ address, maxPacketBytes, transmit, deliver, signal, emit, contested })
  opened = endpoint
  let timer: NodeJS.Timeout
  const tick = (): void => {
    timer = setTimeout(tick, endpoint.tickMillis)
    endpoint.tick(performance.now())
  }
  tick()
  return {
    endpoint,
    localAddress: carrier.localAddress,
    close: () => {
      clearTimeout(timer)
      opened = undefined
      return carrier.close()
    },
  }
}
