/** Follows pods as they change. A host that is killed with its whole container can say nothing of it itself. */
import type { ChildProcess } from "node:child_process"
import { createInterface } from "node:readline"
import { start } from "../jobs/command.ts"
import { type KubernetesSettings, kubectl } from "./settings.ts"
import type { Pod } from "./status.ts"

/** The server ends each watch after this long, so that no kubectl long outlives a program that was killed. */
const WATCH_SECONDS = 30

/** The pause before the next watch, so that one which fails at once does not take a whole core. */
const PAUSE_MILLIS = 2000

/** A watch that was cut off may end within a line. */
const podIn = (line: string): Pod | undefined => {
  try {
    const { object } = JSON.parse(line)
    return object.kind === "Pod" ? object : undefined
  } catch {
    return undefined
  }
}

/** Each watch begins with every pod as it is, so no lasting change is missed. Returns what ends the watching. */
export const watchPods = (
  settings: KubernetesSettings,
  namespace: string,
  labelSelector: string,
  seen: (pod: Pod) => void,
): (() => void) => {
  const query = new URLSearchParams({ watch: "true", timeoutSeconds: String(WATCH_SECONDS), labelSelector })
  let child: ChildProcess | undefined
  let timer: NodeJS.Timeout | undefined
  const begin = (): void => {
    const watch = start(kubectl(settings, "get", `--raw=/api/v1/namespaces/${namespace}/pods?${query}`))
    child = watch
    // Without a watch, polls and heartbeats still find every end.
    watch.on("error", () => {}).on("close", () => (timer = child && setTimeout(begin, PAUSE_MILLIS)))
    watch.stderr?.resume()
    if (watch.stdout)
      createInterface({ input: watch.stdout }).on("line", (line) => {
        const pod = podIn(line)
        if (pod && child) seen(pod)
      })
  }
  begin()
  return () => {
    clearTimeout(timer)
    child?.kill("SIGKILL")
    child = undefined
  }
}
