/** What the tool shows of a record. Values are as their schemas encoded them, since it loads none of the program's code. */

import type { Identity } from "../../actors/Self.ts"
import { fromBytes } from "../../codec/codec.ts"
import type { DurableMessage, Status } from "../../protocol/durable.ts"
import { identityOf, openState } from "../../state/record.ts"
import { type DeadLetter, type Known, statusOf, type Waiting } from "../stored/entries.ts"
import { errorFromBytes } from "../stored/errors.ts"
import { JOB_MESSAGE, type JobOrder, jobAt } from "../worker/JobCalls.ts"
import type { Opened } from "./reading.ts"

export interface MessageView {
  readonly id: string
  readonly handler: string
  readonly input: unknown
  /** The earliest time at which it is handled. */
  readonly at?: Date | undefined
  readonly cron?: DurableMessage["cron"]
  /** The receiver of an outgoing message. */
  readonly to?: Identity | undefined
  /** How often its handler has failed, and when and with what it last did. */
  readonly attempts?: number | undefined
  readonly failedAt?: Date | undefined
  readonly error?: Error | undefined
}

/** It has an identity or a digest. */
export interface ActorView extends Partial<Identity> {
  readonly digest?: string | undefined
  readonly state: { readonly version: number; readonly value: unknown } | undefined
  /** In the order in which they will be handled, or sent. */
  readonly waiting: ReadonlyArray<MessageView>
  readonly outgoing: ReadonlyArray<MessageView>
  readonly dead: ReadonlyArray<MessageView>
  /** How many ids of handled messages it remembers. */
  readonly remembered: number
}

export interface JobView extends Omit<Partial<MessageView>, "handler" | "to"> {
  readonly task: string
  readonly id: string
  /** The store cannot tell whether one that waits is running. */
  readonly status: Exclude<Status, "running">
  readonly isDead: boolean
  readonly result?: unknown
  /** When it is forgotten, if ever. */
  readonly until?: Date | undefined
}

const dateOf = (time: number | undefined): Date | undefined =>
  time === undefined || Number.isNaN(new Date(time).getTime()) ? undefined : new Date(time)

const messageView = ({ id, handler, input, at, cron }: DurableMessage): MessageView => ({
  id,
  handler,
  input: fromBytes(input),
  at: dateOf(at),
  cron,
})

const triedView = (entry: Waiting | DeadLetter): MessageView => ({
  ...messageView(entry.message),
  at: entry.kind === "waiting" ? dateOf(entry.at) : undefined,
  attempts: entry.attempts ?? 0,
  failedAt: dateOf(entry.failedAt),
  error: entry.error && errorFromBytes(entry.error),
})

export const actorView = ({ key, digest, state, mail }: Opened, now: number): ActorView => {
  const known = Array.from(mail?.allKnown(now) ?? [], ([, entry]) => entry)
  const waiting = known.filter((it) => it.kind === "waiting").sort((a, b) => a.at - b.at || a.serial - b.serial)
  const dead = known.filter((it) => it.kind === "dead").sort((a, b) => a.failedAt - b.failedAt)
  const outgoing = [...(mail?.outgoing.values() ?? [])].flatMap((queue) => [...queue])
  const opened = state && openState(state)
  return {
    ...(key === undefined ? { digest } : identityOf(key)),
    state: opened && { version: opened.version, value: opened.stored },
    waiting: waiting.map(triedView),
    outgoing: outgoing
      .sort((a, b) => a.sequence - b.sequence)
      .map(({ message, to }) => ({ ...messageView(message), to })),
    dead: dead.map(triedView),
    remembered: known.length - waiting.length - dead.length,
  }
}

const progressOf = (known: Known): Partial<JobView> => {
  if (known.kind === "receipt") {
    const { reply, error, until } = known
    return { result: reply && fromBytes(reply), error: error && errorFromBytes(error), until: dateOf(until) }
  }
  const { id: _id, handler: _handler, input, ...tried } = triedView(known)
  return { ...tried, input: (input as JobOrder).input }
}

/** Gives nothing for a job that has been forgotten. */
export const jobView = ({ key, mail }: Opened, now: number): JobView | undefined => {
  const known = mail?.known(JOB_MESSAGE, now)
  if (!known) return undefined
  return {
    ...jobAt(identityOf(key!).key),
    status: statusOf(known),
    isDead: known.kind === "dead",
    ...progressOf(known),
  }
}
