/** Where a user's dashboards are, so that `tutti top` needs no secret among its arguments, which others can see. */
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { homedir, hostname } from "node:os"
import { join } from "node:path"

/** A stored format. Only its user can read the file. */
export interface Address {
  readonly version: 1
  readonly url: string
  readonly token: string
  /** A home folder may be shared by many machines. */
  readonly machine: string
  readonly pid: number
  readonly program: string
}

const folder = (): string => join(process.env.XDG_STATE_HOME || join(homedir(), ".local/state"), "tutti/dashboards")

/**
 * Records a dashboard's address, and returns a function that removes it. If it cannot be written, `tutti top` must be
 * given the link.
 */
export const publish = (url: string, token: string): (() => void) => {
  try {
    const address: Address = {
      version: 1,
      url,
      token,
      machine: hostname(),
      pid: process.pid,
      program: process.argv[1] ?? "node",
    }
    const path = join(folder(), `${address.machine}-${address.pid}-${new URL(url).port}.json`)
    mkdirSync(folder(), { recursive: true, mode: 0o700 })
    writeFileSync(path, JSON.stringify(address), { mode: 0o600 })
    return () => rmSync(path, { force: true })
  } catch {
    return () => {}
  }
}

const isAlive = (pid: number): boolean => {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

const orNone = <A>(read: () => Array<A>): Array<A> => {
  try {
    return read()
  } catch {
    return []
  }
}

/** The dashboards that this user runs on this machine. It clears away the addresses of programs that were killed. */
export const runningDashboards = (): Array<Address> =>
  orNone(() => readdirSync(folder())).flatMap((file) =>
    orNone(() => {
      const address: Address = JSON.parse(readFileSync(join(folder(), file), "utf8"))
      if (address.version !== 1 || address.machine !== hostname()) return []
      if (isAlive(address.pid)) return [address]
      rmSync(join(folder(), file))
      return []
    }),
  )
