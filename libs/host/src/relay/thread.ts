/** The thread that keeps the station of a controller or a client, so that the program itself may compute for an hour. */
import { type MessagePort, parentPort, workerData } from "node:worker_threads"
import { CONTROLLER, type WorkerId } from "tutti/plugin/wire"
import { type Dial, DOOR, messageOf } from "../Carrier.ts"
import { ControllerStation } from "../station/ControllerStation.ts"
import { type MemberEvent, MemberStation } from "../station/MemberStation.ts"
import { type OperateOptions, operate } from "../station/operate.ts"
import type { Station } from "../station/Station.ts"
import { type Envelope, isEnvelope, post, type SignalAnswer, type SignalRequest } from "../threads/messages.ts"
import type { FromRelay, RelayData, ToRelay } from "./messages.ts"

const serve = async <Event, Command>(
  port: MessagePort,
  self: () => WorkerId,
  options: Omit<OperateOptions<Station<Event> & { command(command: Command): void }, Event>, "deliver" | "signal">,
): Promise<void> => {
  const { station, close } = await operate({
    ...options,
    deliver: (from, to, batch) => to === self() && post(port, from, batch),
    signal: (_from, _to, [, ticket]) => ticket,
  })
  port.on("message", (message: Envelope | SignalRequest | ToRelay<Command>) => {
    if (isEnvelope(message)) return station.send(self(), message[0], { frames: message[1], buffers: message[2] })
    if ("command" in message) return station.command(message.command)
    if ("shut" in message) return void close().then(() => process.exit())
    const { to, signal, question } = message
    const answer = (started: number) => port.postMessage({ question, started } satisfies SignalAnswer)
    station.signal(self(), to, signal, question === 0 ? undefined : answer)
  })
}

export const runRelay = async (dial: Dial): Promise<void> => {
  const port = parentPort!
  const { route, address, liveness, maxPacketBytes, application, program }: RelayData = workerData.tuttiRelay
  const tell = (message: FromRelay<unknown>): void => port.postMessage(message)
  const warn = (warning: string): void => tell({ warning })
  const shared = { dial, route, address, silenceMillis: liveness.silenceMillis, maxPacketBytes, warn }
  let self = CONTROLLER
  try {
    if (application)
      await serve(port, () => self, {
        ...shared,
        build: (surroundings) => new MemberStation(surroundings, application),
        emit: (event: MemberEvent) => {
          if (event.kind === "note" && event.note.kind === "start") self = event.note.worker
          tell({ event })
        },
      })
    else
      await serve(port, () => self, {
        ...shared,
        aliases: [DOOR],
        build: (surroundings) => new ControllerStation(surroundings, liveness, program),
        emit: (event) => tell({ event }),
      })
    tell({ dialled: null })
  } catch (error) {
    tell({ dialled: messageOf(error) })
  }
}
