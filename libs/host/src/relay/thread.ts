/**
 * The relay thread. It runs the endpoint of a controller or a client, which so stays alive while the program computes.
 */
import { parentPort, workerData } from "node:worker_threads"
import { CONTROLLER, type FrameBatch, type WorkerId } from "#core/wire"
import { DISCOVERY_ADDRESS, type Dial, messageOf } from "../Carrier.ts"
import { afterUnreferenced, Custodian } from "../custody/Custodian.ts"
import { ControllerEndpoint } from "../endpoint/ControllerEndpoint.ts"
import type { Endpoint } from "../endpoint/Endpoint.ts"
import { MemberEndpoint, type MemberEvent } from "../endpoint/MemberEndpoint.ts"
import { type RunEndpointOptions, runEndpoint } from "../endpoint/runEndpoint.ts"
import { ThreadChannel } from "../threads/ThreadChannel.ts"
import type { FromRelay, RelayData, ToRelay } from "./messages.ts"
import { Sweeper } from "./Sweeper.ts"

/** Returns the address from which the broker was reached. */
const serve = async <Event, Command>(
  channel: ThreadChannel<FromRelay<unknown>, ToRelay<Command>>,
  self: () => WorkerId,
  options: Omit<RunEndpointOptions<Endpoint<Event> & { command(command: Command): void }, Event>, "deliver" | "signal">,
): Promise<string | undefined> => {
  const { endpoint, localAddress, close } = await runEndpoint({
    ...options,
    deliver: (from, to, batch) => to === self() && channel.send(from, batch),
    signal: (_from, _to, [, ticket]) => ticket,
  })
  const custodian = new Custodian({
    forward: (to, batch) => endpoint.send(self(), to, batch),
    after: afterUnreferenced,
  })
  const onMessage = (message: ToRelay<Command>): void => {
    if ("page" in message) return custodian.watch(message.page)
    // A command may end this node or a peer, and must not overtake what was sent before it.
    if (!("signal" in message)) custodian.flush()
    if ("command" in message) return endpoint.command(message.command)
    if ("shut" in message) return void close().then(() => process.exit())
    const { to, signal, question } = message
    const answer = (started: number) => channel.tell({ question, started })
    endpoint.signal(self(), to, signal, question === 0 ? undefined : answer)
  }
  const sweeper = new Sweeper()
  const onBatch = (to: WorkerId, batch: FrameBatch): void => {
    sweeper.watch(batch)
    endpoint.send(self(), to, batch)
  }
  channel.listen({ batch: onBatch, message: onMessage })
  return localAddress
}

export const runRelay = async (dial: Dial): Promise<void> => {
  const channel = new ThreadChannel<FromRelay<unknown>, ToRelay<never>>(parentPort!)
  const { route, address, liveness, maxPacketBytes, joinRequest, program }: RelayData = workerData.tuttiRelay
  const tell = (message: FromRelay<unknown>): void => channel.tell(message)
  const warn = (warning: string): void => tell({ warning })
  const shared = { dial, route, address, silenceMillis: liveness.silenceMillis, maxPacketBytes, warn }
  let self = CONTROLLER
  try {
    const localAddress = joinRequest
      ? await serve(channel, () => self, {
          ...shared,
          build: (io) => new MemberEndpoint(io, joinRequest),
          emit: (event: MemberEvent) => {
            if (event.kind === "note" && event.note.kind === "start") self = event.note.worker
            tell({ event })
          },
        })
      : await serve(channel, () => self, {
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
