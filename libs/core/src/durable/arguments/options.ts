import type * as Duration from "effect/Duration"
import type { OptionNames } from "../../kernel/unknownOptions.ts"

export interface DurableOptions {
  /** A repeat with the same id is handled once, and gets the first reply. Default: a new id for each message. */
  readonly id?: string | undefined
  /** How long the id and the reply are kept after the message was handled. Default: 1 day. */
  readonly remember?: Duration.Input | undefined
  /** How long the message waits before it is handled. */
  readonly delay?: Duration.Input | undefined
  /** When it is handled. A time that has passed means now. */
  readonly at?: Date | undefined
  /** Handles it again and again, until it is cancelled, as in `"0 9 * * 1-5"`. Ticks that were missed become one. */
  readonly cron?: string | undefined
  /** The zone of the `cron`, as in `"Europe/Paris"`. Default: UTC. */
  readonly timeZone?: string | undefined
  /** How often a handler that throws is tried again, and the first pause, which then doubles. Default: 5, and 500 ms. */
  readonly retry?: { readonly times: number; readonly backoff?: Duration.Input | undefined } | undefined
}

export const DURABLE_OPTIONS: OptionNames<DurableOptions> = {
  id: true,
  remember: true,
  delay: true,
  at: true,
  cron: true,
  timeZone: true,
  retry: { times: true, backoff: true },
}
