/**
 * The relay thread. It runs the endpoint of a controller or a client, which so stays alive while the program computes.
 */
import { type MessagePort, parentPort, workerData } from "node:worker_threads"
import { CONTROLLER, type WorkerId } from "#core/wire"
import { DISCOVERY_ADDRESS, type Dial, messageOf } from "../Carrier.ts"
import { afterUnreferenced, Custodian } from "../custody/Custodian.ts"
import { ControllerEndpoint } from "../endpoint/ControllerEndpoint.ts"
import type { Endpoint } from "../endpoint/Endpoint.ts"
import { MemberEndpoint, type MemberEvent } from "../endpoint/MemberEndpoint.ts"
import { type RunEndpointOptions, runEndpoint } from "../endpoint/runEndpoint.ts"
import {
  type EntrustedPage,
  isPostedBatch,
  type PostedBatch,
  post,
  type SignalAnswer,
  type SignalRequest,
} from "../threads/messages.ts"
import type { FromRelay, RelayData, ToRelay } from "./messages.ts"

/** Returns the address from which the broker was reached. */
const serve = async <Event, Command>(
  port: MessagePort,
  self: () => WorkerId,
  options: Omit<RunEndpointOptions<Endpoint<Event> & { command(command: Command): void }, Event>, "deliver" | "signal">,
): Promise<string | undefined> => {
  const { endpoint, localAddress, close } = await runEndpoint({
    ...options,
    deliver: (from, to, batch) => to === self() && post(port, from, batch),
    signal: (_from, _to, [, ticket]) => ticket,
  })
  const custodian = new Custodian({
    forward: (to, batch) => endpoint.send(self(), to, batch),
    after: afterUnreferenced,
  })
  port.on("message", (message: PostedBatch | EntrustedPage | SignalRequest | ToRelay<Command>) => {
    if (isPostedBatch(message)) return endpoint.send(self(), message[0], { frames: message[1], buffers: message[2] })
    if ("page" in message) return custodian.watch(message.page)
    // A command may end this node or a peer, and must not overtake what was sent before it.
    if (!("signal" in message)) custodian.flush()
    if ("command" in message) return endpoint.command(message.command)
    if ("shut" in message) return void close().then(() => process.exit())
    const { to, signal, question } = message
    const answer = (started: number) => port.postMessage({ question, started } satisfies SignalAnswer)
    endpoint.signal(self(), to, signal, question === 0 ? undefined : answer)
  })
  return localAddress
}

export const runRelay = async (dial: Dial): Promise<void> => {
  const port = parentPort!
  const { route, address, liveness, maxPacketBytes, joinRequest, program }: RelayData = workerData.tuttiRelay
  const tell = (message: FromRelay<unknown>): void => port.postMessage(message)
  const warn = (warning: string): void => tell({ warning })
  const shared = { dial, route, address, silenceMillis: liveness.silenceMillis, maxPacketBytes, warn }
  let self = CONTROLLER
  try {
    const localAddress = joinRequest
      ? await serve(port, () => self, {
          ...shared,
          build: (io) => new MemberEndpoint(io, joinRequest),
          emit: (event: MemberEvent) => {
            if (event.kind === "note" && event.note.kind === "start") self = event.note.worker
            tell({ event })
          },
        })
      : await serve(port, () => self, {
          ...shared,
          aliases: [DISCOVERY_ADDRESS],
          build: (io) => new ControllerEndpoint(io, liveness, program),
          emit: (event) => tell({ event }),
        })
    tell({ dialled: null, localAddress })
  } catch (error) {
    tell({ dialled: messageOf(error) })
  }
}
