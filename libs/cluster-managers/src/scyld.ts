/** Scyld ClusterWare: `beomap` picks the nodes, and `bpsh` starts a host on each. There is no queue. */
import { LaunchFailed, Setting } from "tutti/plugin"
import type { AttachedLauncher } from "./jobs/AttachedLauncher.ts"
import { attached } from "./jobs/attached.ts"
import { run } from "./jobs/command.ts"
import { jobManager } from "./jobs/manager.ts"
import { flags, remoteFields } from "./jobs/settings.ts"

const settings = Setting.object({ ...remoteFields, flags: Setting.describe("More arguments for beomap", flags) })

export type ScyldSettings = Setting.Type<typeof settings>

const bpsh = (settings: ScyldSettings): AttachedLauncher => ({
  noun: "Scyld node",
  arrival: "now",
  async attachments({ hosts }) {
    const reply = await run(["beomap", "--no-local", "--np", String(hosts), ...(settings.flags ?? [])])
    const nodes = /^-?\d+(:-?\d+)*$/m.exec(reply.stdout)?.[0].split(":") ?? []
    if (nodes.length < hosts)
      throw new LaunchFailed({
        message: `Scyld gave ${nodes.length} of ${hosts} places: ${reply.words}\n\`bpstat\` shows which nodes are up.`,
      })
    return nodes.slice(0, hosts).map((node) => ({ target: node, argv: (remote) => ["bpsh", node, ...remote] }))
  },
})

export default jobManager({ settings, method: (settings) => attached(bpsh(settings), settings) })
