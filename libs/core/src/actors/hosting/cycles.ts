/**
 * Finds cycles of asks at once, ahead of the detector in deadlocks/, which needs seconds. A letter that waits for a busy actor sends a probe backwards: to the turn that sent it, to the
 * turns that wait for that one, and so on. If the probe comes to the turn that keeps the actor busy, none can go on.
 */
import { InvalidValue } from "../../Errors.ts"
import type { Waiter } from "../../execution/Activity.ts"
import type { Holdup } from "../../handles/Holdups.ts"
import type { Node } from "../../node/Node.ts"
import { procedure, tell } from "../../node/procedure.ts"
import { Instance } from "./Instance.ts"
import type { Letter } from "./Mailbox.ts"
import { Stage } from "./Stage.ts"
import type { Turn } from "./Turn.ts"

/** Most waits are over by then, and cost no probe. */
const PROBE_AFTER_MILLIS = 50

interface Step {
  readonly turn: Waiter
  readonly name: string
}

interface Probe {
  readonly turn: number
  /** The serial of the letter that sent it, in the mailbox of the first step's actor. */
  readonly serial: number
  /** Each is waited for by the next. */
  readonly path: ReadonlyArray<Step>
}

const nameOf = (actor: string, letter: Letter | undefined): string =>
  letter ? `${actor}.${letter.slot.handler}` : `the start of ${actor}`

const stepOf = (instance: Instance, { letter, number }: Turn): Step => ({
  turn: [instance.node.id, number],
  name: nameOf(instance.label, letter),
})

const send = (node: Node, [worker, turn]: Waiter, serial: number, path: Probe["path"]): void => {
  if (!node.hasLost(worker)) tell(node, worker, probe, { turn, serial, path })
}

const breakCycle = (instance: Instance, { serial, path }: Probe): void => {
  const letter = instance.mailbox.all().find((it) => it.serial === serial)
  if (!letter?.waiter) return
  const names = [path[0]!, ...path.slice(1).reverse()].map(({ name }) => name)
  const cycle = [...names, nameOf(instance.label, letter)].join(" → ")
  const cure = letter.slot.isTell ? "Its mailbox is full: raise `mailbox`." : "Use `tell` for one of them."
  const problem = path.length === 1 ? "An actor waits for itself" : "Actors wait for each other in a cycle"
  instance.refuse(
    letter,
    new InvalidValue({ message: `${problem}, and each handles one message at a time: ${cycle}. ${cure}` }),
  )
}

export const probe = procedure<Probe>("actor.probe", (node, { turn: number, serial, path }, answer) => {
  answer.reply()
  const instance = node.part(Stage).turns.get(number)
  if (!(instance instanceof Instance) || instance.turn?.number !== number) return
  const at = path.findIndex(({ turn }) => turn[0] === node.id && turn[1] === number)
  if (at === 0) breakCycle(instance, { turn: number, serial, path })
  if (at >= 0) return
  const { turn } = instance
  const waiters = [
    turn.letter ? turn.letter.waiter : instance.spawner,
    ...instance.mailbox.all().map((it) => it.waiter),
  ]
  const distinct = new Map(waiters.flatMap((waiter) => (waiter ? [[waiter.join(), waiter] as const] : [])))
  for (const waiter of distinct.values()) send(node, waiter, serial, [...path, stepOf(instance, turn)])
})

/** A letter from an actor has arrived. One probe for each is enough, since the last to arrive is what closes a cycle. */
export const probeSoon = (instance: Instance): void => {
  if (instance.isProbeDue) return
  instance.isProbeDue = true
  const { node, mailbox } = instance
  const lastSerial = mailbox.arrived
  node.after(PROBE_AFTER_MILLIS, () => {
    instance.isProbeDue = false
    for (const letter of mailbox.all()) {
      const { waiter, serial, isProbed } = letter
      if (!waiter || isProbed) continue
      if (serial > lastSerial) return probeSoon(instance)
      letter.isProbed = true
      if (instance.turn) send(node, waiter, serial, [stepOf(instance, instance.turn)])
    }
  })
}

/** For the cycles that no probe sees: each actor that is busy while a sender waits for it. */
export function* holdupsAmong(instances: Iterable<Instance>): Iterable<Holdup> {
  for (const instance of instances) {
    const { turn, mailbox } = instance
    const letter = turn && mailbox.all().find(({ isAcknowledged }) => !isAcknowledged)
    if (!letter) continue
    const { label, definition } = instance
    yield {
      turn,
      code: nameOf(definition.name, turn.letter),
      holder: turn.letter ? `The handler "${nameOf(label, turn.letter)}"` : `The start of "${label}"`,
      waiter: `the message "${letter.slot.handler}" from node ${letter.request.from}`,
    }
  }
}
