/** Makes a `Manager` of a way to start jobs. */
import * as Effect from "effect/Effect"
import {
  type HostOrder,
  type HostPlan,
  InvalidConfig,
  LaunchFailed,
  type Manager,
  type ManagerContext,
  type Placement,
  type Setting,
} from "tutti/plugin"
import type { JobSettings } from "./settings.ts"

/** A way to start jobs, with its settings applied. `batch` and `attached` make one from a description. */
export interface Method {
  /** What `open` would run for the plan. */
  script(plan: HostPlan): string | Promise<string>
  open(context: ManagerContext): Jobs
}

/** The jobs of one open manager. */
export interface Jobs {
  launch(order: HostOrder): Promise<Placement>
  /** Ends all that is left. */
  close(): Promise<void>
  /** The same, for a process that is exiting and cannot wait. */
  abort(): void
}

export interface JobManager<Settings>
  extends Partial<Pick<Manager<Settings>, "spansMachines" | "server" | "defaults">> {
  readonly settings: Setting.Setting<Settings>
  /** May throw `InvalidConfig` or `LaunchFailed`, as may every function of a description. */
  method(settings: Settings): Method | Promise<Method>
}

/** What a cluster that starts with no workers gets. */
const NO_JOBS: Placement = { arrival: "now", left: () => {}, abandon: () => {} }

const attempt = <A>(action: () => A | Promise<A>): Effect.Effect<A, InvalidConfig | LaunchFailed> =>
  Effect.tryPromise({
    try: async () => action(),
    catch: (cause) =>
      cause instanceof InvalidConfig || cause instanceof LaunchFailed
        ? cause
        : new LaunchFailed({ message: `Jobs could not be started: ${cause}`, cause }),
  })

/** A manager whose jobs are watched, reported and cancelled by the shared life cycle. */
export const jobManager = <Settings extends JobSettings>({
  method,
  ...rest
}: JobManager<Settings>): Manager<Settings> => ({
  spansMachines: true,
  server: ({ advertise, port }) => ({ advertise, port }),
  ...rest,
  script: (settings, plan) => attempt(async () => (await method(settings)).script(plan)),
  open: (settings, context) =>
    Effect.acquireRelease(
      attempt(async () => {
        const jobs = (await method(settings)).open(context)
        return { jobs, forget: atExit(() => jobs.abort()) }
      }),
      ({ jobs, forget }) => Effect.promise(() => jobs.close().finally(forget)),
    ).pipe(
      Effect.map(({ jobs }) => ({
        launch: (order) => attempt(() => (order.hosts > 0 ? jobs.launch(order) : NO_JOBS)),
      })),
    ),
})

const atExit = (action: () => void): (() => void) => {
  // One listener for each open manager is no leak, however many there are.
  const allow = (more: number) =>
    process.getMaxListeners() > 0 && process.setMaxListeners(process.getMaxListeners() + more)
  allow(1)
  process.on("exit", action)
  return () => {
    process.off("exit", action)
    allow(-1)
  }
}
