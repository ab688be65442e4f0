/** A throwaway Kubernetes: a real control plane, and a stand-in for one node. It needs root on Linux. */
import { execFile } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { promisify } from "node:util"
import { startControlPlane } from "./controlPlane.ts"
import { PodNetwork } from "./PodNetwork.ts"
import { ensureKubernetes } from "./programs.ts"
import { type NodeOptions, StandInNode } from "./StandInNode.ts"

export type { Image } from "./ContainerProcess.ts"

export interface Kubernetes {
  /** The variables with which `kubectl` is found, and is the administrator. */
  readonly env: Readonly<Record<string, string>>
  /** The same for a service account. */
  envOf(account: string, namespace?: string): Promise<Record<string, string>>
  /** Runs kubectl as the administrator, and gives its stdout. Never wait for it synchronously: the node runs here. */
  kubectl(args: ReadonlyArray<string>, stdin?: string): Promise<string>
  /** A port of loopback, on which each connection goes to one of the Service's ready pods. */
  forward(service: string, port: number, namespace?: string): Promise<number>
  /** What every pod whose name begins so has written, those that have gone included. */
  logs(prefix?: string): string
  /** Ends every process, and removes every file. */
  close(): Promise<void>
}

export const startKubernetes = async (options: NodeOptions): Promise<Kubernetes> => {
  const programs = ensureKubernetes()
  const home = mkdtempSync(join(tmpdir(), "tutti-kubernetes-"))
  const ends: Array<() => unknown> = [() => rmSync(home, { recursive: true })]
  const close = async () => {
    for (const end of ends.splice(0).reverse()) await end()
  }
  try {
    const { api, kubeconfig, kubeconfigFor } = await startControlPlane(programs, home, (end) => ends.push(end))
    const network = new PodNetwork()
    ends.push(() => network.close())
    await network.start()
    const node = new StandInNode(api, network, home, options)
    ends.push(() => node.close())
    await node.start()

    // kubectl alone goes on PATH, since conda's other programs would hide this machine's.
    mkdirSync(join(home, "bin"))
    symlinkSync(join(programs, "kubectl"), join(home, "bin/kubectl"))
    const PATH = join(home, "bin") + delimiter + process.env.PATH
    const env = { PATH, KUBECONFIG: kubeconfig, KUBECACHEDIR: join(home, "cache") }
    const kubectl: Kubernetes["kubectl"] = async (args, stdin) => {
      const running = promisify(execFile)("kubectl", args, { env, maxBuffer: Infinity })
      running.child.stdin?.on("error", () => {}).end(stdin)
      return (await running).stdout
    }
    return {
      env,
      async envOf(account, namespace = "default") {
        const token = await kubectl(["create", "token", account, `--namespace=${namespace}`])
        return { ...env, KUBECONFIG: kubeconfigFor(token.trim()) }
      },
      kubectl,
      forward: (service, port, namespace = "default") => node.services.forward(service, port, namespace),
      logs: (prefix) => node.logs(prefix),
      close,
    }
  } catch (error) {
    await close()
    throw error
  }
}
