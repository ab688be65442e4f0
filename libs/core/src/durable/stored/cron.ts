import * as Cron from "effect/Cron"
import { InvalidValue } from "../../base/Errors.ts"
import type { DurableMessage } from "../../protocol/durable.ts"

/** The first tick after that time. Throws `InvalidValue`. */
export const nextTick = ({ expression, timeZone }: NonNullable<DurableMessage["cron"]>, after: number): number => {
  try {
    return Cron.next(Cron.parseUnsafe(expression, timeZone), after).getTime()
  } catch (cause) {
    const why = (cause instanceof Error ? cause.message : String(cause)).replace(/\.$/, "")
    throw new InvalidValue({
      message: `The \`cron\` ${JSON.stringify(expression)} in the time zone ${JSON.stringify(timeZone)} cannot be used: ${why}. Its fields are minute, hour, day, month and weekday, as in "0 9 * * 1-5", and may begin with one for seconds.`,
    })
  }
}
