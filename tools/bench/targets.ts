import type { Cell, Target, Workload } from "./Suite.ts"

/** Makes targets of the form: Tutti's figure is within `ratio` of the best of the peers', or better. */
export const versusIn =
  <Name extends string>(workloads: Readonly<Record<Name, Workload>>) =>
  (
    transport: string,
    workload: NoInfer<Name>,
    ratio: number,
    peers: ReadonlyArray<string>,
    theirs: NoInfer<Name> = workload,
  ): Target => ({
    figure: [`tutti-${transport}`, workload],
    against: peers.map((peer): Cell => [peer, theirs]),
    ...(workloads[workload].better === "higher" ? { atLeast: ratio } : { atMost: ratio }),
  })
