import { Setting } from "tutti/plugin"
import type { Argv } from "../jobs/command.ts"
import type { Timing } from "../jobs/Lifecycle.ts"
import { flag, queueFields, timing } from "../jobs/settings.ts"

const { describe, string } = Setting
const { advertise, port, startTimeout, pollInterval } = queueFields

const quantities = Setting.record(Setting.union(string, Setting.number))

export const settings = Setting.object(
  {
    image: describe("The hosts' image. It has Node, and the program at the path where it is here", string),
    namespace: describe("Where the Jobs are made. Default: kubectl's own", string),
    context: describe("A context of kubectl's configuration. Default: the current one", string),
    resources: describe(
      'For each pod, such as { limits: { memory: "2Gi" } }. Default: a request of one CPU for each thread',
      Setting.object({ requests: quantities, limits: quantities }),
    ),
    gpus: describe("NVIDIA GPUs for each pod. Name other devices in resources.limits", Setting.integer(0)),
    patch: describe(
      'A strategic merge patch for the pod, whose container is named "host"',
      Setting.object({ metadata: Setting.record(Setting.unknown), spec: Setting.record(Setting.unknown) }),
    ),
    node: describe('Node in the image, as a path or a name on its PATH. Default: "node"', string),
    cwd: describe("The hosts' working directory. Default: the program's", Setting.path),
    queueTimeout: describe("How long a pod may wait to run. Default: 10 minutes", Setting.duration),
    patient: describe("Waits for pods that cannot get their image or be made, until queueTimeout", Setting.boolean),
    startTimeout,
    pollInterval,
    advertise,
    port,
  },
  ["image"],
)

export type KubernetesSettings = Setting.Type<typeof settings>

/** Ten minutes let an autoscaler add a node, and that node pull an image. */
export const podTiming = (settings: KubernetesSettings): Timing =>
  timing({ ...settings, queueTimeout: settings.queueTimeout ?? "10 minutes" })

/** Never add `--request-timeout`: with it, kubectl in a pod ignores the pod's service account. */
export const kubectl = ({ context, namespace }: KubernetesSettings, ...args: Argv): Argv => [
  ...["kubectl", ...flag("--context", context), ...flag("--namespace", namespace)],
  ...args,
]
