/** The harm. Faults of one lane follow each other, so that two of the three servers are always whole. Lanes overlap. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Dice } from "./Dice.ts"
import { signal } from "./network.ts"
import { type Host, pidOf, type Site } from "./site.ts"

export interface Fault {
  readonly name: string
  /** Chooses a target, tells `note` of it, does the harm, and ends when that is mended. */
  strike(dice: Dice, note: (target: string) => void): Promise<void>
}

const lasting = async (millis: number, mend: () => unknown): Promise<void> => {
  await sleep(millis)
  await mend()
}

const signalHost = async (host: Host, name: NodeJS.Signals): Promise<number> => {
  for (; ; await sleep(100)) {
    const pid = pidOf(host)
    if (pid !== undefined && signal(pid, name)) return pid
  }
}

export const lanesOf = (site: Site, silenceMillis: number): ReadonlyArray<ReadonlyArray<Fault>> => {
  const { servers, victims, spared, controller } = site
  const brief = (dice: Dice) => dice.between(silenceMillis / 20, silenceMillis / 5)
  const long = (dice: Dice) => silenceMillis + brief(dice)
  const either = (dice: Dice) => dice.pick([brief, long])(dice)

  const fault = <A extends { readonly machine: { readonly label: string } }>(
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
    [
      fault("restart a server", servers, async (server, dice) => {
        server.child.process.kill(dice.pick(["SIGKILL", "SIGINT"]))
        await server.child.exited
        await lasting(brief(dice), () => server.start())
      }),
      fault("cut off a server", servers, ({ machine }, dice) => lasting(either(dice), machine.cut())),
    ],
    [
      fault("cut off a host", victims, ({ machine }, dice) => lasting(either(dice), machine.cut())),
      fault("cut off a survivor briefly", survivors, ({ machine }, dice) => lasting(brief(dice), machine.cut())),
      fault("delay", [...servers, ...victims, ...survivors], ({ machine }, dice) =>
        lasting(2 * brief(dice), machine.delay()),
      ),
    ],
    [
      fault("reset the links of a machine", [...victims, ...survivors], ({ machine }, dice) =>
        lasting(brief(dice), machine.cutLinks("reject with tcp reset")),
      ),
      fault("silence the links of a machine", [...victims, ...survivors], ({ machine }, dice) =>
        lasting(either(dice), machine.cutLinks("drop")),
      ),
    ],
  ]
}
