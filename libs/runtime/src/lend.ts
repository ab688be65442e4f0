/** A process that lends its machine's CPUs to another program's cluster, as `tutti worker` does. */
import { hostname } from "node:os"
import { amountsOf, type OptionNames, type Resources, resourcesSetting, warnOfUnknownOptions } from "tutti/plugin"
import type { Access } from "tutti/transport-nats"
import { usableCpus } from "./config/cpus.ts"
import { variable } from "./config/variable.ts"
import { entry, isMain } from "./entry.ts"
import { dial } from "./hosting.ts"

/** Where the cluster is, and what to offer it. `url`, `token` and `cluster` default to their `TUTTI_` variables. */
export interface WorkerOptions extends Partial<Access> {
  /** How many workers. Default: one for each CPU. */
  readonly threads?: number | undefined
  readonly labels?: ReadonlyArray<string> | undefined
  /** Keeps the workers for work that names one of their `labels`. */
  readonly reserved?: boolean | undefined
  /** What this host has, beside what is found. */
  readonly resources?: Resources | undefined
  /** Whether to serve one run after another. */
  readonly stay?: boolean | undefined
  /** Where this machine has the program's packages, and any copy of its modules. */
  readonly root?: string | undefined
  readonly forwardOutput?: boolean | undefined
  /** Retires shortly before this much time has passed. */
  readonly wallTimeMillis?: number | undefined
  readonly nodeFlags?: ReadonlyArray<string> | undefined
  /** A worker in another language, such as `["python3", "-m", "tutti", "tasks.py"]`. */
  readonly command?: ReadonlyArray<string> | undefined
}

const WORKER_OPTIONS: OptionNames<WorkerOptions> = {
  url: true,
  cluster: true,
  token: true,
  user: true,
  password: true,
  nkey: true,
  credentials: true,
  tls: { ca: true, cert: true, key: true, handshakeFirst: true } satisfies OptionNames<Extract<Access["tls"], object>>,
  threads: true,
  labels: true,
  reserved: true,
  resources: true,
  stay: true,
  root: true,
  forwardOutput: true,
  wallTimeMillis: true,
  nodeFlags: true,
  command: true,
}

/** Where the "elastic" manager listens by default. */
const DEFAULT_URL = "nats://127.0.0.1:9009"

const lend = async (options: WorkerOptions): Promise<number> => {
  const [{ superviseHost }, { DEFAULT_CLUSTER, routeTo }] = await Promise.all([
    import("#host"),
    import("tutti/transport-nats"),
  ])
  const {
    threads = usableCpus(),
    labels = [],
    reserved,
    resources,
    stay,
    root,
    forwardOutput = true,
    wallTimeMillis,
    nodeFlags,
    command = [],
    ...access
  } = options
  const problem = resources === undefined ? undefined : resourcesSetting.problem(resources, "resources")
  if (problem !== undefined) throw new Error(problem)
  if (reserved && labels.length === 0) throw new Error("Workers that are reserved need a label, for work to ask for.")
  const secret = access.token ?? access.password ?? variable("TUTTI_TOKEN")
  const route = routeTo({
    ...access,
    ...(access.user === undefined ? { token: secret } : { token: undefined, password: secret }),
    url: access.url ?? variable("TUTTI_NATS_URL") ?? DEFAULT_URL,
    cluster: access.cluster ?? variable("TUTTI_CLUSTER") ?? DEFAULT_CLUSTER,
  })
  return superviseHost({
    entry,
    dial,
    brief: {
      route,
      hello: {
        role: "host",
        threads,
        place: hostname(),
        labels,
        reserved,
        resources: resources && amountsOf(resources),
      },
      deadline: wallTimeMillis === undefined ? undefined : Date.now() + wallTimeMillis,
      quiet: !forwardOutput,
      codeRoot: root,
      guest: command.length > 0 ? { command, sharers: threads } : undefined,
    },
    nodeFlags,
    stay,
    report: (message) => console.error(`tutti: ${message}`),
  })
}

/**
 * Makes this process a host of workers for a cluster on NATS, and exits when that is over. With it, one bundle can be
 * the controller or a worker. Like `runMain`, it does nothing on the threads and processes that it starts.
 */
export const runWorker = (options: WorkerOptions = {}): void => {
  if (!isMain) return
  warnOfUnknownOptions("Tutti.runWorker", options, WORKER_OPTIONS)
  lend(options).then(process.exit, (error: Error) => {
    console.error(`error: ${error.message}`)
    process.exit(1)
  })
}
