/** Works out a container's command, variables and volumes from its pod, as the kubelet does. */
import { chmodSync, mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import type { Api } from "./Api.ts"
import type { ContainerConfig, Image } from "./ContainerProcess.ts"
import type { ContainerSpec, Pod, Reference, Volume } from "./objects.ts"

export interface PodContext {
  readonly api: Api
  readonly pod: Pod
  readonly address: string | undefined
  /** The pod's own folder, and the one that holds all claims. */
  readonly home: string
  readonly claims: string
}

type Variables = Record<string, string>

const expand = (text: string, env: Variables): string =>
  text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name) => (name === undefined ? "$" : (env[name] ?? whole)))

const bytesIn = (quantity: string | undefined): number => {
  const [, amount = Infinity, unit = " ", binary] = /^(\d+)(?:([kMGT])(i)?)?$/i.exec(quantity ?? "") ?? []
  return Number(amount) * (binary ? 1024 : 1000) ** " KMGT".indexOf(unit.toUpperCase())
}

const unsupported = (what: object): never => {
  throw new Error(`The stand-in for the node cannot provide ${JSON.stringify(what)}`)
}

const dataOf = async ({ api, pod }: PodContext, kind: "secret" | "configmap", { name, optional }: Reference) => {
  const found = await api.send<{ data?: Variables }>(
    "GET",
    `/api/v1/namespaces/${pod.metadata.namespace}/${kind}s/${name}`,
  )
  if (!found && !optional) throw new Error(`${kind} "${name}" not found`)
  const decode = (value: string) => (kind === "secret" ? Buffer.from(value, "base64").toString() : value)
  return Object.fromEntries(Object.entries(found?.data ?? {}).map(([key, value]) => [key, decode(value)]))
}

const keyOf = async (context: PodContext, kind: "secret" | "configmap", reference: Reference) => {
  const value = (await dataOf(context, kind, reference))[reference.key!]
  if (value === undefined && !reference.optional)
    throw new Error(`couldn't find key ${reference.key} in ${kind} ${reference.name}`)
  return value
}

const fieldOf = ({ pod: { metadata }, address }: PodContext, fieldPath: string): string => {
  const [, map, key = ""] = /^metadata\.(labels|annotations)\['(.*)'\]$/.exec(fieldPath) ?? []
  if (map) return metadata[map as "labels" | "annotations"]?.[key] ?? ""
  const fields = { "metadata.name": metadata.name, "metadata.namespace": metadata.namespace, "status.podIP": address }
  return Reflect.get(fields, fieldPath) ?? unsupported({ fieldPath })
}

const variables = async (context: PodContext, { envFrom = [], env = [] }: ContainerSpec): Promise<Variables> => {
  const all: Variables = {}
  for (const { secretRef, configMapRef } of envFrom)
    Object.assign(all, await dataOf(context, secretRef ? "secret" : "configmap", (secretRef ?? configMapRef)!))
  for (const { name, value = "", valueFrom: from } of env) {
    let found: string | undefined
    if (from === undefined) found = expand(value, all)
    else if (from.secretKeyRef) found = await keyOf(context, "secret", from.secretKeyRef)
    else if (from.configMapKeyRef) found = await keyOf(context, "configmap", from.configMapKeyRef)
    else found = from.fieldRef ? fieldOf(context, from.fieldRef.fieldPath) : unsupported(from)
    if (found !== undefined) all[name] = found
  }
  return all
}

/** A projected volume, which holds the service account's token, stays empty: no pod can reach the API server. */
const folderOf = async (context: PodContext, volume: Volume): Promise<string> => {
  const { configMap, secret, persistentVolumeClaim: claim } = volume
  if (!(configMap || secret || claim || volume.emptyDir || volume.projected)) unsupported(volume)
  const folder = claim
    ? join(context.claims, context.pod.metadata.namespace, claim.claimName)
    : join(context.home, "volumes", volume.name)
  mkdirSync(folder, { recursive: true })
  chmodSync(folder, 0o777)
  const source = secret ? { name: secret.secretName } : configMap
  const files = source ? await dataOf(context, secret ? "secret" : "configmap", source) : {}
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  return folder
}

/** Rejects with the message of a `CreateContainerConfigError`. */
export const configure = async (context: PodContext, spec: ContainerSpec, image: Image): Promise<ContainerConfig> => {
  const { initContainers, volumes = [], securityContext } = context.pod.spec
  if (initContainers) unsupported({ initContainers })
  const { runAsUser: user = image.user ?? 0, runAsNonRoot } = { ...securityContext, ...spec.securityContext }
  if (runAsNonRoot && user === 0) throw new Error("container has runAsNonRoot and image will run as root")
  const env = await variables(context, spec)
  const [command, args] = [spec.command, spec.args].map((words) => words?.map((word) => expand(word, env)))
  const mounts: Array<[string, string]> = [[join(context.home, "hosts"), "/etc/hosts"]]
  for (const { name, mountPath, subPath = "" } of spec.volumeMounts ?? [])
    mounts.push([join(await folderOf(context, volumes.find((it) => it.name === name)!), subPath), mountPath])
  return {
    image,
    argv: [...(command ?? image.entrypoint ?? []), ...(args ?? (command ? [] : image.cmd) ?? [])],
    env: { ...image.env, ...env },
    cwd: spec.workingDir ?? image.workingDir ?? "/",
    user,
    mounts,
    memoryBytes: bytesIn(spec.resources?.limits?.memory),
  }
}
