/** What needs no cluster: the Jobs that are asked for, and states that the testbed's node never reports. */
import { Effect } from "effect"
import { type KubernetesSettings, kubernetes } from "tutti/cluster-managers"
import { expect, test } from "vitest"
import { endingOf, jobStatus, type Pod, podStatus } from "../src/kubernetes/status.ts"
import { plan } from "./orders.ts"

const jobsOf = async (settings: Partial<KubernetesSettings>, changes: Parameters<typeof plan>[0]) => {
  const script = await Effect.runPromise(kubernetes.script!({ image: "app", ...settings }, plan(changes)))
  return script.match(/^\{$.*?^\}$/gms)!.map((text) => JSON.parse(text))
}

const podWith = (status: Pod["status"]): Pod => ({ kind: "Pod", metadata: {}, status })

const waiting = (reason: string, message: string) =>
  podWith({ containerStatuses: [{ name: "host", state: { waiting: { reason, message } } }] })

test("each host is a Job with its own index, and each fifty share a Secret", async () => {
  const jobs = await jobsOf({}, { tag: "ab", hosts: 51, threads: 4 })
  const seen = [0, 49, 50].map((index) => {
    const { metadata, spec } = jobs[index].spec.template
    const [{ env, resources }] = spec.containers
    return [metadata.annotations["tutti/index"], env.at(-1).valueFrom.secretKeyRef.name, resources.requests.cpu]
  })
  expect(seen).toEqual([
    ["0", "tutti-ab-0", 4],
    ["49", "tutti-ab-0", 4],
    ["50", "tutti-ab-50", 4],
  ])
})

test("a Job's deadline is its two timeouts, and it has none if it may wait for ever", async () => {
  const [[usual], [endless]] = await Promise.all([jobsOf({}, {}), jobsOf({ queueTimeout: Infinity }, {})])
  expect([usual.spec.activeDeadlineSeconds, endless.spec.activeDeadlineSeconds]).toEqual([720, undefined])
})

test("Kubernetes expands nothing in a user's text", async () => {
  const [job] = await jobsOf({}, { argv: ["/opt/node", "$(TUTTI_TOKEN).js"], env: { A: "$$(B)" } })
  const [{ command, env }] = job.spec.template.spec.containers
  expect([command[0], command[1], env[0].value]).toEqual(["node", "$$(TUTTI_TOKEN).js", "$$$$(B)"])
})

test.for([
  ["ErrImagePull", "pull QPS exceeded", "queued"],
  ["CreateContainerConfigError", 'secret "tutti-0a1b2c3d-50" not found', "queued"],
  ["CreateContainerConfigError", 'secret "database" not found', "stuck"],
  ["InvalidImageName", "couldn't parse image name", "stuck"],
  ["ContainerCreating", "", "queued"],
])("a pod that waits with %s (%s) is %s", ([reason, message, standing]) => {
  expect(podStatus(waiting(reason, message))).toEqual({ standing, state: reason, reason: message })
})

test("a Job waits for room in a quota", () => {
  const refusal = 'Error creating: pods "tutti-ab-0-x7k2p" is forbidden: exceeded quota: compute'
  expect(jobStatus({ kind: "Job", metadata: { name: "tutti-ab-0" } }, refusal).standing).toBe("queued")
})

test("an eviction and a failed init container are told in Kubernetes's words", () => {
  const evicted = podWith({ phase: "Failed", reason: "Evicted", message: "The node was low on resource: memory." })
  const state = { terminated: { reason: "Error", exitCode: 2, message: "no such bucket" } }
  const unprepared = podWith({ phase: "Failed", initContainerStatuses: [{ name: "fetch", state }] })
  expect([endingOf(evicted), endingOf(unprepared)]).toMatchObject([
    { how: "ended (Evicted: The node was low on resource: memory.)" },
    { how: "ended (Error, exit code 2)", output: "no such bucket" },
  ])
})
