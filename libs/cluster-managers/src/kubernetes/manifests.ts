/**
 * The objects that hold hosts. Kubernetes removes them all by itself, should the program be killed: a host that has no
 * controller exits, a Job whose host has not joined has a deadline, a Job that has ended has a time to live, and a
 * Secret belongs to its Jobs.
 */
import { type HostPlan, LaunchFailed } from "tutti/plugin"
import { run } from "../jobs/command.ts"
import { directoryOf } from "../jobs/script.ts"
import { type KubernetesSettings, podTiming } from "./settings.ts"

export const CONTAINER = "host"

/** A label whose value tells the objects of one open manager from all others. */
export const MANAGER_LABEL = "tutti/manager"

/** Annotations of a pod. */
export const JOB_KEY = "tutti/job"
export const INDEX_KEY = "tutti/index"

/** A Secret can be made only after its Jobs, and their pods wait for it. So each few Jobs have their own. */
const JOBS_PER_SECRET = 50

/** Long enough to learn how a pod ended, across a pause between two watches. */
const KEEP_ENDED_SECONDS = 10

/** Lifts the deadline of a Job whose host has joined. */
export const NO_DEADLINE = JSON.stringify({ spec: { activeDeadlineSeconds: null } })

interface PodTemplate {
  readonly metadata?: { readonly labels?: object; readonly annotations?: object }
  readonly spec?: object
}

export const jobName = (plan: HostPlan, index: number | string): string => `tutti-${plan.tag.toLowerCase()}-${index}`

const labelsOf = (manager: string) => ({ "app.kubernetes.io/managed-by": "tutti", [MANAGER_LABEL]: manager })

/** Kubernetes expands `$(NAME)` in commands and variables, and reads `$$` as `$`. */
const literal = (text: string): string => text.replaceAll("$", () => "$$")

const resourcesOf = ({ resources: { requests, limits } = {}, gpus }: KubernetesSettings, plan: HostPlan) => ({
  // A limit with no request is also the request.
  requests: { ...(limits?.cpu === undefined && { cpu: plan.threads }), ...requests },
  limits: { ...(gpus ? { "nvidia.com/gpu": gpus } : {}), ...limits },
})

/** It runs Node with no shell, which an image may lack. */
const podSpec = (settings: KubernetesSettings, plan: HostPlan, secret: string) => ({
  restartPolicy: "Never",
  containers: [
    {
      name: CONTAINER,
      image: settings.image,
      workingDir: directoryOf(plan, settings),
      command: [
        ...[settings.node ?? "node", ...plan.argv.slice(1)].map(literal),
        "--index=$(TUTTI_HOST_INDEX)",
        `--place=Kubernetes job ${jobName(plan, "$(TUTTI_HOST_INDEX)")}`,
      ],
      env: [
        ...Object.entries(plan.env).map(([name, value]) => ({ name, value: literal(value) })),
        { name: "TUTTI_HOST_INDEX", valueFrom: { fieldRef: { fieldPath: `metadata.annotations['${INDEX_KEY}']` } } },
        { name: "TUTTI_TOKEN", valueFrom: { secretKeyRef: { name: secret, key: "token" } } },
      ],
      resources: resourcesOf(settings, plan),
      // The end of a failed host's output is then in the pod's status.
      terminationMessagePolicy: "FallbackToLogsOnError",
    },
  ],
})

/** kubectl knows by which key each of a pod's lists is merged. It needs no server for this. */
const patched = async (spec: object, { patch }: KubernetesSettings): Promise<PodTemplate> => {
  if (patch === undefined) return { spec }
  const argv = ["kubectl", "patch", "--local", "--filename=-", "--output=json", `--patch=${JSON.stringify(patch)}`]
  const { ok, stdout, words } = await run(argv, JSON.stringify({ apiVersion: "v1", kind: "Pod", spec }))
  if (!ok) throw new LaunchFailed({ message: `The manager's \`patch\` could not be applied to the pod: ${words}` })
  return JSON.parse(stdout)
}

const job = (settings: KubernetesSettings, plan: HostPlan, index: number, pod: PodTemplate, manager: string) => {
  const { queueMillis, startMillis } = podTiming(settings)
  const deadline = Math.max(1, Math.ceil((queueMillis + startMillis) / 1000))
  const name = jobName(plan, index)
  const labels = { ...pod.metadata?.labels, ...labelsOf(manager) }
  const annotations = { ...pod.metadata?.annotations, [JOB_KEY]: name, [INDEX_KEY]: String(index) }
  return {
    apiVersion: "batch/v1",
    kind: "Job",
    metadata: { name, labels },
    spec: {
      // Tutti replaces a lost host itself.
      backoffLimit: 0,
      ...(Number.isFinite(deadline) && { activeDeadlineSeconds: deadline }),
      ttlSecondsAfterFinished: KEEP_ENDED_SECONDS,
      template: { metadata: { ...pod.metadata, labels, annotations }, spec: pod.spec },
    },
  }
}

/** A Job for each host, in lists that each name one Secret. `first` is the index of a list's first host. */
export const jobLists = async (settings: KubernetesSettings, plan: HostPlan, manager: string) => {
  const lists = []
  for (let first = 0; first < plan.hosts; first += JOBS_PER_SECRET) {
    const secret = jobName(plan, first)
    const pod = await patched(podSpec(settings, plan, secret), settings)
    const length = Math.min(JOBS_PER_SECRET, plan.hosts - first)
    const items = Array.from({ length }, (_, offset) => job(settings, plan, first + offset, pod, manager))
    lists.push({ first, secret, items })
  }
  return lists
}

/** For kubectl's stdin. Given as one List, they would have it fetch the server's whole schema to check them. */
export const asInput = (objects: ReadonlyArray<object>): string =>
  objects.map((object) => `${JSON.stringify(object, null, 2)}\n`).join("")

/** Kubernetes deletes it with the last of its owners. */
export const secretOf = (
  name: string,
  token: string,
  owners: ReadonlyArray<{ readonly name: string; readonly uid: string }>,
  manager: string,
) => ({
  apiVersion: "v1",
  kind: "Secret",
  metadata: {
    name,
    labels: labelsOf(manager),
    ownerReferences: owners.map(({ name, uid }) => ({ apiVersion: "batch/v1", kind: "Job", name, uid })),
  },
  immutable: true,
  stringData: { token },
})
