/** A real control plane, as four processes. Its API server is on loopback, and etcd on a Unix socket. */
import { spawn } from "node:child_process"
import { generateKeyPairSync, randomBytes } from "node:crypto"
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { freePort } from "../freePort.ts"
import { Api } from "./Api.ts"
import { SERVICE_RANGE } from "./PodNetwork.ts"
import { TIED } from "./programs.ts"

const CONTROLLERS = [
  "job,ttl-after-finished,deployment,replicaset,statefulset,endpointslice,disruption",
  "garbagecollector,namespace,serviceaccount,resourcequota,persistentvolume-binder,pvc-protection,pv-protection",
].join()

const ETCD = "unix://etcd:2379"

/** It takes a few seconds on a quiet machine. */
const START_MILLIS = 180_000
const LOOK_MILLIS = 100

/** Enough of a program's log to show why it ended. */
const LOG_CHARACTERS = 4000

export interface ControlPlane {
  readonly api: Api
  /** The administrator's file. */
  readonly kubeconfig: string
  /** Writes a file for whoever has that token, and gives its path. */
  kubeconfigFor(token: string): string
}

/** Keeps its files in `home`. What ends each of its parts goes to `defer`. */
export const startControlPlane = async (
  programs: string,
  home: string,
  defer: (end: () => unknown) => void,
): Promise<ControlPlane> => {
  const [token, port] = [randomBytes(16).toString("hex"), await freePort()]
  const server = `https://127.0.0.1:${port}`
  const certificate = join(home, "certs/apiserver.crt")
  let failure: Error | undefined

  const start = (name: string, flags: Record<string, string | number | boolean>): void => {
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`)
    const child = spawn(TIED[0], [...TIED.slice(1), join(programs, name), ...args], {
      cwd: home,
      env: { PATH: process.env.PATH },
      stdio: ["ignore", "ignore", "pipe"],
    })
    let log = ""
    child.stderr.on("data", (text) => (log = (log + text).slice(-LOG_CHARACTERS)))
    const ended = once(child, "close").then(() => (failure ??= new Error(`${name} has ended:\n${log}`)))
    defer(() => child.kill("SIGKILL") && ended)
  }

  const until = async <A>(look: () => Promise<A | undefined>): Promise<A> => {
    for (const deadline = Date.now() + START_MILLIS; ; await sleep(LOOK_MILLIS)) {
      let cause: unknown
      const found = await look().catch((error) => void (cause = error))
      if (found) return found
      if (failure || Date.now() > deadline) throw failure ?? new Error("Kubernetes did not start in time.", { cause })
    }
  }

  const kubeconfigFor = (token: string): string => {
    const path = join(home, `kubeconfig-${randomBytes(4).toString("hex")}`)
    const config = {
      apiVersion: "v1",
      kind: "Config",
      clusters: [{ name: "testbed", cluster: { server, "certificate-authority": certificate } }],
      users: [{ name: "user", user: { token } }],
      contexts: [{ name: "testbed", context: { cluster: "testbed", user: "user" } }],
      "current-context": "testbed",
    }
    writeFileSync(path, JSON.stringify(config))
    return path
  }

  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" })
  writeFileSync(join(home, "accounts.key"), privateKey.export({ type: "sec1", format: "pem" }))
  writeFileSync(join(home, "tokens.csv"), `${token},admin,admin,system:masters\n`)
  start("etcd", { "listen-client-urls": ETCD, "advertise-client-urls": ETCD, "listen-peer-urls": "unix://etcd:2380" })
  start("kube-apiserver", {
    "etcd-servers": ETCD,
    "bind-address": "127.0.0.1",
    "advertise-address": "127.0.0.1",
    "endpoint-reconciler-type": "none",
    "secure-port": port,
    "cert-dir": "certs",
    "token-auth-file": "tokens.csv",
    "authorization-mode": "RBAC",
    "service-cluster-ip-range": SERVICE_RANGE,
    "service-account-key-file": "accounts.key",
    "service-account-signing-key-file": "accounts.key",
    "service-account-issuer": "https://localhost",
    // The controller that would take this taint off a new node also wants heartbeats.
    "disable-admission-plugins": "TaintNodesByCondition",
  })
  const api = await until(async () => {
    const api = new Api(server, readFileSync(certificate), token)
    // The controller manager gives up on a server that answers, but is not ready ten seconds later.
    return (await api.isReady()) ? api : undefined
  })
  const kubeconfig = kubeconfigFor(token)
  const client = { kubeconfig, "secure-port": 0, "leader-elect": false }
  start("kube-controller-manager", { ...client, controllers: CONTROLLERS })
  start("kube-scheduler", client)
  // No pod can be made before the controllers have made this.
  await until(() => api.send("GET", "/api/v1/namespaces/default/serviceaccounts/default"))
  return { api, kubeconfig, kubeconfigFor }
}
