/** Whether kubectl reaches its cluster, and may do there all that the manager "kubernetes" does. */
import { execFile } from "node:child_process"
import type { Check } from "./Check.ts"

const RIGHTS = [
  ...["create", "get", "list", "patch", "delete"].map((verb) => [verb, "jobs.batch"]),
  ["list", "pods"],
  ["watch", "pods"],
  ["list", "events"],
  ["create", "secrets"],
]

/** Leaves time for a plugin that fetches credentials. */
const TIMEOUT_MILLIS = 30_000

/** Whether it is allowed, or else why kubectl could not say. */
const canI = (args: ReadonlyArray<string>): Promise<boolean | string> =>
  new Promise((resolve) =>
    execFile("kubectl", ["auth", "can-i", ...args], { timeout: TIMEOUT_MILLIS }, (error, stdout, stderr) => {
      if (/^(yes|no)\b/.test(stdout)) resolve(stdout.startsWith("yes"))
      else resolve(error?.killed ? `it took over ${TIMEOUT_MILLIS / 1000} s.` : stderr.trim().split("\n").at(-1)!)
    }),
  )

/** `flags` choose the context and the namespace. */
export const checkRights = async (flags: ReadonlyArray<string>): Promise<Check> => {
  const [name, kubectl] = ["Kubernetes", ["kubectl", ...flags].join(" ")]
  const lacking: Array<string> = []
  for (const right of RIGHTS) {
    const answer = await canI([...flags, ...right])
    if (typeof answer === "string") return { name, verdict: "failed", detail: `${kubectl} got no answer: ${answer}` }
    if (!answer) lacking.push(right.join(" "))
  }
  if (lacking.length === 0) return { name, verdict: "ok", detail: `${kubectl} may do all that the manager needs` }
  const detail = `${kubectl} may not ${lacking.join(", ")}. Bind its user to the Role in Tutti's docs/kubernetes.md.`
  return { name, verdict: "failed", detail }
}
