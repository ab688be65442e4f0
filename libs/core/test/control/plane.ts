/** Drives the control plane with lists of events. */
import type { Command, Event } from "../../src/control/machine/events.ts"
import { type ControlSettings, State } from "../../src/control/machine/state.ts"
import { step } from "../../src/control/machine/step.ts"
import type { Arrival, Launch } from "../../src/plugins/Transport.ts"

type CommandOf<Type> = Extract<Command, { type: Type }>

export const only = <Type extends Command["type"]>(type: Type, commands: ReadonlyArray<Command>) =>
  commands.filter((command): command is CommandOf<Type> => command.type === type)

const describe = (command: Command): string => {
  if (command.type === "publish") {
    const { change } = command
    return change.type === "outlook" ? `coming ${change.outlook.coming}` : `${change.type} ${change.worker.id}`
  }
  if (command.type === "fail") return `fail ${command.request} ${command.error.name}`
  if (command.type === "openShard") return `open shard ${command.key.shard} on ${command.worker}`
  if (command.type === "closeShard") return `close shard ${command.key.shard} on ${command.location.worker}`
  if (command.type === "recallList") return `recall from ${command.borrower}`
  if ("launch" in command) return `${command.type} ${command.launch.count}`
  if ("request" in command) return `${command.type} ${command.request}`
  return "id" in command ? `${command.type} ${command.id}` : command.type
}

/** The commands in a few words each, without those that only arrange for a later event. */
export const brief = (commands: ReadonlyArray<Command>): Array<string> =>
  commands.filter(({ type }) => !["startTimer", "stopTimer", "defer", "measure"].includes(type)).map(describe)

export const joins = (id: number): Event => ({
  type: "joined",
  id,
  about: { host: "here", pid: 1, language: "javascript", offers: [] },
})

export const dies = (id: number, isFinal = false): Event => ({ type: "lost", id, loss: { reason: "died", isFinal } })

export const retires = (id: number, replace = false): Event => ({
  type: "retire",
  id,
  reason: "was removed",
  graceMillis: 500,
  replace,
})

export class Plane {
  readonly state: State
  now = 0

  constructor(settings: Partial<ControlSettings> = {}) {
    const defaults = { load: [], replace: { max: 2, withinMillis: 1000 }, startTimeoutMillis: 5000 }
    this.state = new State({ ...defaults, ...settings }, { host: "here", pid: 1 }, "run")
    this.send({ type: "started" })
  }

  send(...events: Array<Event>): Array<Command> {
    return events.flatMap((event) => step(this.state, event, this.now))
  }

  /** `send`, with the commands in brief. */
  tell(...events: Array<Event>): Array<string> {
    return brief(this.send(...events))
  }

  /** All workers of a launch that is under way start and join. */
  arrive(launch: Launch, arrival: Arrival = "now"): Array<Command> {
    const commands = this.send({ type: "launched", launch, arrival })
    for (let left = launch.count; left > 0; left--) {
      commands.push(...this.send({ type: "admitted", launch }))
      commands.push(...this.send(joins(this.state.lastId)))
    }
    return commands
  }

  /** The first workers have the ids 2, 3 and so on. */
  add(count: number): Array<Command> {
    const launch = { count }
    return [...this.send({ type: "launch", request: 0, launch }), ...this.arrive(launch)]
  }

  /** Ends the turn, and has the replacements join. */
  replace(): void {
    for (const { launch } of only("launch", this.send({ type: "startReplacements" }))) this.arrive(launch)
  }
}

export const withWorkers = (count: number, settings?: Partial<ControlSettings>): Plane => {
  const plane = new Plane(settings)
  plane.add(count)
  return plane
}
