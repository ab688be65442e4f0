/** What hosts have and work needs, as users write it and as nodes count it. */

import { InvalidValue } from "./Errors.ts"
import { firstProblem, make, type Setting } from "./Shape.ts"
import { A_SIZE, bytesOf, formatBytes, type Size } from "./Size.ts"

/** Amounts by name. Any other key than these three is a resource of your own, such as licences. */
export interface Resources {
  readonly cpus?: number | undefined
  readonly memory?: Size | undefined
  /** Whole devices. Work may also ask for a share of one, such as 0.5. */
  readonly gpus?: number | undefined
  readonly [name: string]: Size | undefined
}

/** `Resources` as plain numbers. */
export type Amounts = Readonly<Record<string, number>>

/** No machine has more, and each device takes an entry of a list. */
const MAX_GPUS = 1024

const amountOf = (name: string, given: unknown): number | undefined => {
  if (typeof given === "number") return Number.isFinite(given) && given >= 0 ? given : undefined
  return name === "cpus" || name === "gpus" ? undefined : bytesOf(given)
}

const isObject = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !Array.isArray(value)

const settingFor = (allowsShare: boolean): Setting<Resources> =>
  make(
    'an object of amounts, such as { gpus: 1, memory: "8 GB" }',
    { type: "object", additionalProperties: { type: ["number", "string"] } },
    isObject,
    (resources, path) =>
      firstProblem(Object.entries(resources), ([name, given]) => {
        const amount = given === undefined ? 0 : amountOf(name, given)
        const refuse = (expected: string) =>
          `${path}.${name} must be ${expected}, not ${typeof given === "string" ? `"${given}"` : String(given)}.`
        if (name !== "gpus")
          return amount === undefined ? refuse(name === "memory" ? A_SIZE : "a number, 0 or more") : undefined
        if (amount !== undefined && amount <= MAX_GPUS && (Number.isInteger(amount) || (allowsShare && amount < 1)))
          return undefined
        return refuse(
          `a whole number from 0 to ${MAX_GPUS}${allowsShare ? ", or a share of one device such as 0.5" : ""}`,
        )
      }),
  )

/** What a host is said to have. */
export const resourcesSetting: Setting<Resources> = settingFor(false)

const demandSetting = settingFor(true)

/** Checked resources as numbers, in order of name. Of two amounts for one name, the later counts. */
export const amountsOf = (...layers: ReadonlyArray<Resources | undefined>): Amounts => {
  const given = layers.flatMap((layer) => Object.entries(layer ?? {})).filter(([, amount]) => amount !== undefined)
  const amounts = new Map(given.map(([name, amount]) => [name, amountOf(name, amount) ?? 0]))
  return Object.fromEntries([...amounts].sort(([a], [b]) => (a < b ? -1 : 1)))
}

/** What work needs, from its definition and its call, or nothing if that is nothing. It throws for a wrong amount. */
export const demandOf = (work: string, defined: Resources | undefined, given?: Resources): Amounts | undefined => {
  if (defined === undefined && given === undefined) return undefined
  for (const resources of [defined, given]) {
    const problem = resources === undefined ? undefined : demandSetting.problem(resources, "resources")
    if (problem !== undefined) throw new InvalidValue({ message: `For "${work}": ${problem}` })
  }
  const needed = Object.entries(amountsOf(defined, given)).filter(([, amount]) => amount > 0)
  return needed.length > 0 ? Object.fromEntries(needed) : undefined
}

/** Users choose the names, so one may be "constructor". */
export const amountIn = (amounts: Amounts | undefined, name: string): number | undefined =>
  amounts && Object.hasOwn(amounts, name) ? amounts[name] : undefined

export const formatAmount = (name: string, amount: number): string =>
  name === "memory" ? formatBytes(amount) : String(amount)

/** For messages, as in `{ gpus: 1, memory: 8 GB }`. */
export const formatAmounts = (amounts: Amounts): string =>
  `{ ${Object.entries(amounts)
    .map(([name, amount]) => `${name}: ${formatAmount(name, amount)}`)
    .join(", ")} }`
