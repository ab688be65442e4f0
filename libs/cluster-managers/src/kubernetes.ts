/** Kubernetes, through `kubectl`. */
import { jobManager } from "./jobs/manager.ts"
import { commandLine } from "./jobs/shell.ts"
import { KubernetesJobs } from "./kubernetes/KubernetesJobs.ts"
import { asInput, jobLists } from "./kubernetes/manifests.ts"
import { kubectl, settings } from "./kubernetes/settings.ts"

export type { KubernetesSettings } from "./kubernetes/settings.ts"

export default jobManager({
  settings,
  method: (settings) => ({
    open: (context) => new KubernetesJobs(settings, context),
    script: async (plan) =>
      (await jobLists(settings, plan, "MANAGER"))
        .map(({ items }) => {
          const create = commandLine(kubectl(settings, "create", "--filename=-"))
          return `${create} <<'JOBS'\n${asInput(items)}JOBS\n`
        })
        .join("\n"),
  }),
})
