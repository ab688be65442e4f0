/**
 * A manager that starts each host through a command which stays connected to it. Tutti's job life cycle does the rest:
 * the secret, failures and their last output, and ending hosts. For a scheduler with a queue, use `batch` instead.
 */
import { type AttachedLauncher, attached, jobManager, remoteFields } from "tutti/cluster-managers"
import { Setting } from "tutti/plugin"

const settings = Setting.object({
  ...remoteFields,
  launcher: Setting.describe("The command that runs a host. Default: nice", Setting.array(Setting.string)),
})

const launcher = ({ launcher = ["nice"] }: Setting.Type<typeof settings>): AttachedLauncher => ({
  noun: "host",
  arrival: "now",
  // Choose each host's machine here. `remote` is the command that must run there, with its stdin connected.
  attachments: ({ hosts }) => Array.from({ length: hosts }, () => ({ argv: (remote) => [...launcher, ...remote] })),
})

export default jobManager({ settings, method: (chosen) => attached(launcher(chosen), chosen) })
