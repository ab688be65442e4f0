/** One run of a container: a process that is number 1 of its own namespace, with its own root and name. */
import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { chmodSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { TIED } from "./programs.ts"

/** What stands in for an image. Every container also has this machine's /usr and its Node, to read. */
export interface Image {
  /** A folder that is copied to the container's root, with its owners and modes. */
  readonly files?: string
  /** Folders of this machine that the container has at the same paths. */
  readonly shares?: ReadonlyArray<string>
  readonly entrypoint?: ReadonlyArray<string>
  readonly cmd?: ReadonlyArray<string>
  readonly workingDir?: string
  readonly user?: number
  readonly env?: Readonly<Record<string, string>>
}

export interface ContainerConfig {
  readonly image: Image
  readonly argv: ReadonlyArray<string>
  readonly env: Readonly<Record<string, string>>
  readonly cwd: string
  readonly user: number
  readonly mounts: ReadonlyArray<readonly [from: string, to: string]>
  readonly memoryBytes: number
}

export interface Surroundings {
  /** A folder that is yet to be made. */
  readonly root: string
  readonly hostname: string
  readonly enterNetwork: ReadonlyArray<string>
  /** As the kubelet's setting of that name: whether only the largest process is killed for memory. */
  readonly singleProcessOOMKill: boolean
  log(text: string): void
}

const SYSTEM = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", process.execPath].filter(existsSync)

const PATH = `${dirname(process.execPath)}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`

/** Takes the name, then each mount's options, source and target, then "--" and the command. */
const ENTER = `set -e
echo "$1" >/proc/sys/kernel/hostname; shift
while [ "$1" != -- ]; do mount --no-mtab -o "$1" "$2" "$3"; shift 3; done
shift; exec "$@"`

const MEMORY_LOOK_MILLIS = 100

const read = (path: string): string => {
  try {
    return readFileSync(path, "utf8")
  } catch {
    return ""
  }
}

const childrenOf = (pid: number): Array<number> =>
  read(`/proc/${pid}/task/${pid}/children`).split(" ").filter(Boolean).map(Number)

const descendantsOf = (pid: number): Array<number> => childrenOf(pid).flatMap((it) => [it, ...descendantsOf(it)])

const bytesOf = (pid: number): number => 1024 * Number(/RssAnon:\s*(\d+)/.exec(read(`/proc/${pid}/status`))?.[1] ?? 0)

const signal = (pid: number | undefined, name: NodeJS.Signals): void => {
  try {
    if (pid !== undefined) process.kill(pid, name)
  } catch {
    // It has just ended.
  }
}

/** Makes the container's root, and gives the arguments of `ENTER` that mount the rest in it. */
const makeRoot = (root: string, { image, mounts, cwd }: ContainerConfig): Array<string> => {
  for (const folder of ["proc", "tmp", "etc"]) mkdirSync(join(root, folder), { recursive: true })
  chmodSync(join(root, "tmp"), 0o1777)
  writeFileSync(join(root, "etc/nsswitch.conf"), "hosts: files\n")
  if (image.files) execFileSync("cp", ["-a", `${image.files}/.`, root])
  chmodSync(root, 0o755)
  mkdirSync(join(root, cwd), { recursive: true })
  const bind = (options: string, from: string, to = from) => {
    const [target, isFolder] = [join(root, to), statSync(from).isDirectory()]
    mkdirSync(isFolder ? target : dirname(target), { recursive: true })
    if (!isFolder) writeFileSync(target, "")
    return [options, from, target]
  }
  return [
    ...SYSTEM.flatMap((path) => bind("bind,ro", path)),
    ...["/dev", ...(image.shares ?? [])].flatMap((path) => bind("rbind", path)),
    ...mounts.flatMap(([from, to]) => bind("bind", from, to)),
    ...bind("bind", "/proc"),
  ]
}

export class ContainerProcess {
  readonly ended: Promise<{ readonly exitCode: number; readonly reason: string }>
  readonly #child: ChildProcess
  readonly #env: Readonly<Record<string, string>>
  readonly #user: number

  constructor(config: ContainerConfig, { root, hostname, enterNetwork, singleProcessOOMKill, log }: Surroundings) {
    const { user, cwd, memoryBytes } = config
    this.#env = { PATH, HOSTNAME: hostname, ...config.env }
    this.#user = user
    const args = [
      [...TIED.slice(1), ...enterNetwork, "unshare", "--uts", "--pid", "--mount-proc", "--kill-child"],
      ["sh", "-c", ENTER, "sh", hostname, ...makeRoot(root, config), "--"],
      ["unshare", `--root=${root}`, `--wd=${cwd}`],
      // A change of user undoes the tie to the parent, so it is made again.
      [...TIED, `--reuid=${user}`, `--regid=${user}`, "--clear-groups", "--", ...config.argv],
    ].flat()
    const child = spawn(TIED[0], args, { env: this.#env, stdio: ["ignore", "pipe", "pipe"], detached: true })
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", log)
    this.#child = child

    let isOutOfMemory = false
    const enforceMemory = () => {
      const sizes = descendantsOf(child.pid!).map((pid) => ({ pid, bytes: bytesOf(pid) }))
      if (sizes.reduce((sum, { bytes }) => sum + bytes, 0) <= memoryBytes) return
      if (!singleProcessOOMKill) this.kill()
      else if (!isOutOfMemory) signal(sizes.sort((a, b) => b.bytes - a.bytes)[0]?.pid, "SIGKILL")
      isOutOfMemory = true
    }
    const timer = memoryBytes < Infinity ? setInterval(enforceMemory, MEMORY_LOOK_MILLIS) : undefined
    this.ended = once(child, "close").then(([code]) => {
      clearInterval(timer)
      return { exitCode: code ?? 137, reason: isOutOfMemory ? "OOMKilled" : code === 0 ? "Completed" : "Error" }
    })
  }

  /** Rejects unless the command exits with 0. */
  exec(command: ReadonlyArray<string>, signal: AbortSignal): Promise<unknown> {
    const inside = [`--target=${childrenOf(this.#child.pid!)[0]}`, "--all", "--root", "--wd", `--setuid=${this.#user}`]
    return promisify(execFile)("nsenter", [...inside, ...command], { env: this.#env, signal })
  }

  terminate(): void {
    signal(childrenOf(this.#child.pid!)[0], "SIGTERM")
  }

  /** Ends every process of the container. */
  kill(): void {
    // The kernel ends them together, so none lives to report the end of another.
    for (const pid of descendantsOf(this.#child.pid!).reverse()) signal(pid, "SIGSTOP")
    this.#child.kill("SIGKILL")
  }
}
