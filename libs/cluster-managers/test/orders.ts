/** Drives a manager as a transport would, with a shell command in place of a host. */
import { Effect, Exit, Scope } from "effect"
import type { HostOrder, HostPlan, Manager } from "tutti/plugin"
import { expect } from "vitest"

export const SECRET = "s3cret-of-the-cluster"
export const SERVER = "nats://127.0.0.1:4"

let tags = 0

export const plan = (changes: Partial<HostPlan> = {}): HostPlan => ({
  launch: { count: (changes.hosts ?? 1) * (changes.threads ?? 1) },
  tag: `t${tags++}`,
  hosts: 1,
  threads: 1,
  argv: ["/usr/bin/node", "host.js"],
  env: {},
  cwd: "/work",
  ...changes,
})

/** A host that runs this shell text, with the host's flags as its arguments. */
export const hostThat = (script: string): Array<string> => ["/bin/sh", "-c", script, "host"]

export const eventually = <A>(look: () => A) => expect.poll(look, { timeout: 30_000, interval: 25 })

/** Opens the manager. `heard` gathers all that it reports. */
export const open = async <Settings>(manager: Manager<Settings>, settings: Settings, cwd: string) => {
  expect(manager.settings.problem(settings, "manager")).toBeUndefined()
  const heard = {
    failed: [] as Array<string>,
    exited: [] as Array<string>,
    said: [] as Array<string>,
    expires: [] as Array<number>,
  }
  const say = (line: string) => void heard.said.push(line)
  const scope = Scope.makeUnsafe()
  const context = { url: SERVER, cluster: "c", secret: SECRET, secretIsGenerated: true, warn: say, status: say }
  const launcher = await Effect.runPromise(Scope.provide(manager.open(settings, context), scope))
  const close = () => Effect.runPromise(Scope.close(scope, Exit.void))
  const launch = (changes: Partial<HostPlan> = {}) => {
    const order: HostOrder = {
      ...plan({ cwd, argv: hostThat("exec sleep 60"), ...changes }),
      exited: (index, { reason, output }) => void heard.exited.push(`${index} ${reason}: ${output}`),
      failed: (error) => void heard.failed.push(error.message),
      expires: (_, inMillis) => void heard.expires.push(inMillis),
      output: () => {},
    }
    return Effect.runPromise(launcher.launch(order))
  }
  return { heard, launch, close }
}
