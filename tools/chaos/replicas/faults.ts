/** The harm to the copies. These faults follow each other, and each ends with three copies that are ready. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Dice } from "../Dice.ts"
import { type Fault, lasting, lengthsOf, restart } from "../faults.ts"
import { signal } from "../network.ts"
import type { Server } from "../site.ts"
import { COPIES, type Copies, type Copy } from "./Copies.ts"
import type { Releases } from "./Releases.ts"

export interface Targets {
  readonly copies: Copies
  readonly releases: Releases
  /** Waits until one of the copies is known to coordinate. */
  leader(): Promise<Copy>
}

export const copyFaults = ({ copies, releases, leader }: Targets, silenceMillis: number): Array<Fault> => {
  const { brief, long } = lengthsOf(silenceMillis)
  /** The lease runs out within this, and the copy's nodes may or may not have been given up on at its end. */
  const pastLease = (dice: Dice) => silenceMillis / 3 + brief(dice)
  const either = (dice: Dice) => dice.pick([pastLease, long])(dice)
  const follower = async (dice: Dice) => {
    const leading = await leader()
    return dice.pick([...copies.ready].filter((it) => it !== leading))
  }

  const toOne = (name: string, choose: typeof follower, harm: (copy: Copy, dice: Dice) => Promise<void>): Fault => ({
    name,
    strike: async (dice, note) => {
      const copy = await choose(dice)
      note(copy.name)
      await harm(copy, dice)
      await copies.fill()
    },
  })
  const kill = (copy: Copy, dice: Dice) => copies.kill(copy, dice.pick(["program", "machine"]))
  const cut = ({ machine }: Copy, dice: Dice) => lasting(either(dice), machine.cut())
  const freeze = ({ machine, child }: Copy, dice: Dice) => {
    const pids = dice.pick([machine.pids(), [child.process.pid!]])
    const signalAll = (name: NodeJS.Signals) => pids.map((pid) => signal(pid, name))
    signalAll("SIGSTOP")
    return lasting(either(dice), () => signalAll("SIGCONT"))
  }

  return [
    toOne("kill the leader", leader, kill),
    toOne("kill a follower", follower, kill),
    toOne("freeze the leader", leader, freeze),
    toOne("freeze a follower", follower, freeze),
    toOne("cut off the leader", leader, cut),
    toOne("cut off a follower", follower, cut),
    {
      name: "deploy",
      strike: async (dice, note) => {
        note(`release ${await releases.buildNext()}`)
        for (const old of dice.shuffle([...copies.ready])) {
          await copies.fill(COPIES + 1)
          await copies.drain(old)
        }
      },
    },
    {
      name: "kill every copy",
      strike: async (dice, note) => {
        note("one returns first")
        await Promise.all([...copies.ready].map((copy) => kill(copy, dice)))
        await copies.fill(1)
        await sleep(brief(dice))
        await copies.fill()
      },
    },
  ]
}

export const restartStore = (servers: ReadonlyArray<Server>, silenceMillis: number): Fault => ({
  name: "restart every server",
  strike: async (dice, note) => {
    note("at once")
    await Promise.all(servers.map((server) => restart(server, dice, lengthsOf(silenceMillis).brief(dice))))
  },
})
