/** The harm. Faults of one lane follow each other, so that two of the three servers are always whole. Lanes overlap. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Dice } from "./Dice.ts"
import { type Machine, signal } from "./network.ts"
import { type Host, pidOf, type Server, type Site } from "./site.ts"

export interface Fault {
  readonly name: string
  /** Chooses a target, tells `note` of it, does the harm, and ends when that is mended. */
  strike(dice: Dice, note: (target: string) => void): Promise<void>
}

export const lasting = async (millis: number, mend: () => unknown): Promise<void> => {
  await sleep(millis)
  await mend()
}

const signalHost = async (host: Host, name: NodeJS.Signals): Promise<number> => {
  for (; ; await sleep(100)) {
    const pid = pidOf(host)
    if (pid !== undefined && signal(pid, name)) return pid
  }
}

/** How long a fault lasts: well within the silence, or past it. */
export const lengthsOf = (silenceMillis: number) => {
  const brief = (dice: Dice) => dice.between(silenceMillis / 20, silenceMillis / 5)
  const long = (dice: Dice) => silenceMillis + brief(dice)
  return { brief, long, either: (dice: Dice) => dice.pick([brief, long])(dice) }
}

interface Target {
  readonly machine: Machine
}

export const fault = <A extends Target>(
  name: string,
  targets: ReadonlyArray<A>,
  harm: (target: A, dice: Dice) => Promise<unknown>,
): Fault => ({
  name,
  strike: async (dice, note) => {
    const target = dice.pick(targets)
    note(target.machine.label)
    await harm(target, dice)
  },
})

export const restart = async (server: Server, dice: Dice, afterMillis: number): Promise<void> => {
  server.child.process.kill(dice.pick(["SIGKILL", "SIGINT"]))
  await server.child.exited
  await lasting(afterMillis, () => server.start())
}

export const serverFaults = (servers: ReadonlyArray<Server>, silenceMillis: number): Array<Fault> => {
  const { brief, either } = lengthsOf(silenceMillis)
  return [
    fault("restart a server", servers, (server, dice) => restart(server, dice, brief(dice))),
    fault("cut off a server", servers, ({ machine }, dice) => lasting(either(dice), machine.cut())),
  ]
}

/** Those that cost no node its place. */
export const cableFaults = (
  survivors: ReadonlyArray<Target>,
  all: ReadonlyArray<Target>,
  silenceMillis: number,
): Array<Fault> => {
  const { brief } = lengthsOf(silenceMillis)
  return [
    fault("cut off a survivor briefly", survivors, ({ machine }, dice) => lasting(brief(dice), machine.cut())),
    fault("delay", all, ({ machine }, dice) => lasting(2 * brief(dice), machine.delay())),
  ]
}

export const linkFaults = (targets: ReadonlyArray<Target>, silenceMillis: number): Array<Fault> => {
  const { brief, either } = lengthsOf(silenceMillis)
  return [
    fault("reset the links of a machine", targets, ({ machine }, dice) =>
      lasting(brief(dice), machine.cutLinks("reject with tcp reset")),
    ),
    fault("silence the links of a machine", targets, ({ machine }, dice) =>
      lasting(either(dice), machine.cutLinks("drop")),
    ),
  ]
}

export const lanesOf = (site: Site, silenceMillis: number): ReadonlyArray<ReadonlyArray<Fault>> => {
  const { servers, victims, spared, controller } = site
  const { brief, long, either } = lengthsOf(silenceMillis)
  const freeze = (length: typeof brief) => async (host: Host, dice: Dice) => {
    const pid = await signalHost(host, "SIGSTOP")
    await lasting(length(dice), () => signal(pid, "SIGCONT"))
  }
  const survivors = [spared, { machine: controller }]

  return [
    [
      fault("kill a host", victims, (host) => signalHost(host, "SIGKILL")),
      fault("freeze a host briefly", victims, freeze(brief)),
      fault("freeze a host past the silence", victims, freeze(long)),
    ],
    serverFaults(servers, silenceMillis),
    [
      fault("cut off a host", victims, ({ machine }, dice) => lasting(either(dice), machine.cut())),
      ...cableFaults(survivors, [...servers, ...victims, ...survivors], silenceMillis),
    ],
    linkFaults([...victims, ...survivors], silenceMillis),
  ]
}
