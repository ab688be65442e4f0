/** Reads what Kubernetes says of Jobs and their pods. */
import type { Status } from "../jobs/Lifecycle.ts"
import { CONTAINER } from "./manifests.ts"

interface Words {
  readonly reason?: string
  readonly message?: string
}

interface Condition extends Words {
  readonly type: string
  readonly status: string
}

interface ContainerStatus {
  readonly name: string
  readonly state?: {
    readonly waiting?: Words
    readonly running?: object
    readonly terminated?: Words & { readonly exitCode: number }
  }
}

export interface Pod {
  readonly kind: "Pod"
  readonly metadata: { readonly annotations?: Readonly<Record<string, string>> }
  readonly status?: Words & {
    readonly phase?: string
    readonly conditions?: ReadonlyArray<Condition>
    readonly initContainerStatuses?: ReadonlyArray<ContainerStatus>
    readonly containerStatuses?: ReadonlyArray<ContainerStatus>
  }
}

export interface Job {
  readonly kind: "Job"
  readonly metadata: { readonly name: string }
  readonly status?: { readonly conditions?: ReadonlyArray<Condition> }
}

export interface Ending {
  /** Completes "the host ...". */
  readonly how: string
  readonly output: string | undefined
  readonly isOutOfMemory: boolean
}

/** The kubelet's reasons for a container that will not start unless someone steps in. */
const STUCK = /^(ErrImage(Pull|NeverPull)|ImagePullBackOff|InvalidImageName|CreateContainer(Config)?Error)$/

/** These pass by themselves: the kubelet's own limit on pulls, and the moment before Tutti has made the Secret. */
const PASSING = /pull QPS exceeded|secrets? "tutti-\w+-\d+" not found/

const said = ({ reason, message }: Words): string => [reason, message].filter(Boolean).join(": ")

const holding = (conditions: ReadonlyArray<Condition> = [], types: RegExp, status = "True") =>
  conditions.find((it) => types.test(it.type) && it.status === status)

const hostOf = ({ status }: Pod) => status?.containerStatuses?.find(({ name }) => name === CONTAINER)?.state

/** How a pod's host ended, if it has. */
export const endingOf = (pod: Pod): Ending | undefined => {
  const { status = {} } = pod
  const failedInit = status.initContainerStatuses?.find(({ state }) => state?.terminated?.exitCode)?.state
  const exit = hostOf(pod)?.terminated ?? (status.phase === "Failed" ? failedInit?.terminated : undefined)
  if (exit === undefined && status.phase !== "Failed") return undefined
  // An eviction is told by the pod, and its container shows only that it was killed.
  const cause = said(status) || said(holding(status.conditions, /^DisruptionTarget$/) ?? {})
  const words = [cause, exit && `${exit.reason ?? "Error"}, exit code ${exit.exitCode}`].filter(Boolean).join("; ")
  const isOutOfMemory = exit?.reason === "OOMKilled"
  const how = isOutOfMemory
    ? `was killed for want of memory (${words}; raise the manager's \`resources.limits.memory\`)`
    : `ended (${words || "Failed"})`
  return { how, output: exit?.message?.trim() || undefined, isOutOfMemory }
}

/** For a pod whose host has not ended. One that fits no node waits, since another may end, or a node be added. */
export const podStatus = (pod: Pod): Status => {
  if (hostOf(pod)?.running) return { standing: "running", state: "Running" }
  const { conditions, initContainerStatuses = [], containerStatuses = [] } = pod.status ?? {}
  const waits = [...initContainerStatuses, ...containerStatuses].flatMap(({ state }) => state?.waiting ?? [])
  const stuck = waits.find(({ reason = "", message = "" }) => STUCK.test(reason) && !PASSING.test(message))
  const { reason = "Pending", message } = stuck ?? holding(conditions, /^PodScheduled$/, "False") ?? waits[0] ?? {}
  return { standing: stuck ? "stuck" : "queued", state: reason, reason: message }
}

/** For a Job that has no pod. `refusal` is why its controller could not make one, which only an event tells. */
export const jobStatus = ({ status }: Job, refusal: string | undefined): Status => {
  const end = holding(status?.conditions, /^(Failed|Complete)$/)
  if (end) return { standing: "ended", state: end.reason ?? end.type, reason: end.message }
  if (refusal === undefined)
    return { standing: "queued", state: holding(status?.conditions, /^Suspended$/)?.type ?? "Pending" }
  // Each refusal names another pod, and jobs with the same words are reported together.
  const reason = refusal.replace(/pods "[^"]*"/, "the pod")
  return { standing: /exceeded quota/.test(reason) ? "queued" : "stuck", state: "FailedCreate", reason }
}
