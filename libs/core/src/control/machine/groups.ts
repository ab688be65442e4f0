/** Which of the groups that scale can serve work that needs more than any worker. */

import { type Amounts, amountIn, amountsOf } from "../../base/Resources.ts"
import type { Launch } from "../../plugins/Transport.ts"
import type { ScalableGroup, Want } from "../../protocol/membership.ts"
import type { EventOf } from "./events.ts"
import type { Scaling, State } from "./state.ts"

/** The resources that a host may have though none was declared. */
const FOUND = ["cpus", "memory", "gpus"]

/** What the hosts of a launch are declared to have. Each replica has settings of its own. */
export const declaredFor = ({ settings, replicas }: State, launch: Launch | undefined): Amounts =>
  amountsOf(
    launch?.replica === undefined ? settings.resources : replicas.get(launch.replica)?.info.resources,
    launch?.resources,
  )

export const isOf = (scaling: Scaling, launch: Launch | undefined): boolean =>
  launch?.isScaled === true && launch.replica === scaling.launch.replica && launch.group === scaling.launch.group

/** Those of `groups` whose workers a backlog would call up now. */
export const scalableGroups = ({ scalings, now }: State): Array<ScalableGroup> =>
  [...scalings]
    .filter(({ launch, policy }) => launch.group !== undefined && policy.mayGrow(now))
    .map(({ launch: { labels = [], reserved, command } }) => ({
      labels,
      isReserved: reserved === true,
      isGuest: command !== undefined,
    }))

export const surveyed = (state: State, { id, amounts }: EventOf<"surveyed">): void => {
  for (const scaling of state.scalings) {
    if (!isOf(scaling, state.admitted.get(id)?.launch)) continue
    const most = FOUND.map((name) => [name, Math.max(amounts[name] ?? 0, scaling.found?.[name] ?? 0)])
    scaling.found = Object.fromEntries(most)
  }
}

/** Whether a group's hosts have what is wanted. That is open for one that has neither declared nor shown it. */
const serves = (state: State, { launch, found }: Scaling, want: Omit<Want, "count">): "yes" | "maybe" | "no" => {
  const { label, demand, isJavaScript } = want
  if (label === undefined ? launch.reserved : !launch.labels?.includes(label)) return "no"
  if (launch.command ? isJavaScript : label === undefined && !demand) return "no"
  const declared = declaredFor(state, launch)
  let isSure = isJavaScript || launch.command !== undefined
  for (const [name, wanted] of Object.entries(demand ?? {})) {
    const amount = amountIn(declared, name) ?? (FOUND.includes(name) ? found?.[name] : 0)
    if (amount === undefined) isSure = false
    else if (amount < wanted) return "no"
  }
  return isSure ? "yes" : "maybe"
}

const canGrow = (state: State, scaling: Scaling): boolean => {
  const present = [...state.admitted.values()].filter((it) => it.member && !it.dismissal && isOf(scaling, it.launch))
  const coming = [...state.launches.values()].reduce((sum, it) => sum + (isOf(scaling, it.launch) ? it.left : 0), 0)
  return present.length + coming < scaling.range.max && scaling.policy.mayGrow(state.now)
}

const bestFor = (state: State, want: Omit<Want, "count">): Array<Scaling> => {
  const those = (verdict: string) => [...state.scalings].filter((it) => serves(state, it, want) === verdict)
  const sure = those("yes")
  return sure.length > 0 ? sure : those("maybe")
}

export const canGrowFor = (state: State, want: Omit<Want, "count">): boolean =>
  !state.isOpen && bestFor(state, want).some((scaling) => canGrow(state, scaling))

/** Each want is the backlog of the first group that serves it and can grow, and of the full ones before that. */
export const backlogsOf = (state: State, wants: ReadonlyArray<Want>): Map<Scaling, number> => {
  const backlogs = new Map<Scaling, number>()
  const growable = new Set(wants.length > 0 ? [...state.scalings].filter((it) => canGrow(state, it)) : [])
  for (const want of wants) {
    for (const scaling of bestFor(state, want)) {
      backlogs.set(scaling, (backlogs.get(scaling) ?? 0) + want.count)
      if (growable.has(scaling)) break
    }
  }
  return backlogs
}
