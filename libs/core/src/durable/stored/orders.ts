/**
 * A tool's order to retry or drop a dead letter. It travels as the id of an alarm that no record names, so that a
 * running actor carries it out itself and is not fenced. It names one death of the message, and so may come twice.
 */

import type { DeadLetter } from "./entries.ts"
import type { Mail } from "./Mail.ts"
import { uniqueName } from "./uniqueName.ts"

export type Verdict = "retry" | "drop"

export const orderFor = (verdict: Verdict, { message, failedAt }: DeadLetter): string =>
  JSON.stringify([verdict, message.id, failedAt, uniqueName()])

/** Does nothing for the id of any other alarm. Its caller commits the change. */
export const carryOut = (alarmId: string, mail: Mail, now: number): void => {
  if (!alarmId.startsWith("[")) return
  const [verdict, id, failedAt] = JSON.parse(alarmId) as [Verdict, string, number]
  const known = mail.known(id, now)
  if (known?.kind !== "dead" || known.failedAt !== failedAt) return
  if (verdict === "retry") mail.add({ ...known.message, at: undefined }, now)
  else if (verdict === "drop") mail.remove(id)
}
