/** Machines reached with the user's own `ssh` and its configuration. */
import { InvalidConfig, Setting } from "tutti/plugin"
import type { AttachedLauncher, Attachment } from "./jobs/AttachedLauncher.ts"
import { attached } from "./jobs/attached.ts"
import { jobManager } from "./jobs/manager.ts"
import { flag, flags, remoteFields } from "./jobs/settings.ts"
import { commandLine } from "./jobs/shell.ts"
import { TargetAllocator } from "./jobs/TargetAllocator.ts"

const machine = Setting.object({ host: Setting.string, count: Setting.integer(1) }, ["host"])

const settings = Setting.object(
  {
    ...remoteFields,
    hosts: Setting.describe(
      'The machines, each as "name", "user@name", "4*name" or { host, count }. The count is its share of the workers',
      Setting.array(Setting.union(Setting.string, machine)),
    ),
    config: Setting.describe(
      "An ssh configuration file, in place of ~/.ssh/config",
      Setting.union(Setting.oneOf("none"), Setting.path),
    ),
    flags,
    tunnel: Setting.describe("Carries NATS through ssh, so that the server listens on loopback alone", Setting.boolean),
  },
  ["hosts"],
)

export type SshSettings = Setting.Type<typeof settings>

/** A server with default settings drops logins once ten are under way. */
const MAX_LOGINS_AT_ONCE = 8

const machines = ({ hosts }: SshSettings): Map<string, number> => {
  const counts = new Map<string, number>()
  for (const entry of hosts) {
    const [, times, name] =
      typeof entry === "string" ? /^(?:(\d+)\s*\*\s*)?(.*)$/s.exec(entry)! : [0, entry.count, entry.host]
    if (!/^[^\s-]\S*$/.test(name!) || Number(times) === 0)
      throw new InvalidConfig({
        message: `ssh cannot use the host ${JSON.stringify(entry)}. Write "name", "user@name" or "4*name", and put options in \`flags\`.`,
      })
    counts.set(name!, (counts.get(name!) ?? 0) + Number(times ?? 1))
  }
  if (counts.size === 0) throw new InvalidConfig({ message: "ssh has no machines. Name at least one in `hosts`." })
  return counts
}

/** The far end picks a free port, and ssh says which. */
const tunnelTo = (url: string): { readonly flags: Array<string> } & Required<Pick<Attachment, "tunnel">> => {
  const { protocol, hostname, port } = new URL(url.split(",")[0]!)
  return {
    flags: ["-o", "ExitOnForwardFailure=yes", "-o", "LogLevel=INFO", "-R", `127.0.0.1:0:${hostname}:${port || 4222}`],
    tunnel: (line) =>
      /^Allocated port (\d+) for remote forward/.exec(line)?.[1]?.replace(/^/, `${protocol}//127.0.0.1:`),
  }
}

const ssh = (settings: SshSettings): AttachedLauncher => {
  const allocator = new TargetAllocator(machines(settings))
  return {
    noun: "ssh host",
    arrival: "now",
    startsAtOnce: MAX_LOGINS_AT_ONCE,
    attachments(plan, url) {
      const forward = settings.tunnel ? tunnelTo(url) : undefined
      // ssh takes the first value that it is given, so the user's flags come before these. Nobody could answer a prompt.
      const own = ["-T", "-o", "BatchMode=yes", "-o", "ServerAliveInterval=15", ...(forward?.flags ?? [])]
      const argv = ["ssh", ...flag("-F", settings.config), ...(settings.flags ?? []), ...own]
      return Array.from({ length: plan.hosts }, () => {
        const { target, number, release } = allocator.take()
        return {
          target,
          release,
          setUp: [`export TUTTI_SLOT=${number}`],
          argv: (remote) => [...argv, "--", target, `exec ${commandLine(remote)}`],
          ...(forward && { tunnel: forward.tunnel }),
        }
      })
    },
  }
}

export default jobManager({
  settings,
  server: ({ advertise, port, tunnel }) => ({ advertise: advertise ?? (tunnel ? "127.0.0.1" : undefined), port }),
  defaults(settings) {
    try {
      return { workers: [...machines(settings).values()].reduce((sum, count) => sum + count), threads: 1 }
    } catch {
      // `open` reports it.
      return {}
    }
  },
  method: (settings) => attached(ssh(settings), settings),
})
