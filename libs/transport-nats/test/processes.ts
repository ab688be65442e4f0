/** Real processes and real NATS servers, which end with the rig that started them. It needs no test runner. */
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process"
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { findServer } from "tutti/transport-nats"

export class Child {
  readonly process: ChildProcess
  /** The exit code, or the signal. */
  readonly exited: Promise<number | string | null>
  /** Both streams, as they came. */
  output = ""
  readonly #watchers = new Set<() => void>()

  constructor([command, ...args]: ReadonlyArray<string>, options: SpawnOptions = {}) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("TUTTI_"))
    this.process = spawn(command!, args, { ...options, env: { ...Object.fromEntries(inherited), ...options.env } })
    this.exited = new Promise((resolve) => this.process.on("close", (code, signal) => resolve(signal ?? code)))
    for (const stream of [this.process.stdout, this.process.stderr])
      stream?.setEncoding("utf8").on("data", (text) => {
        this.output += text
        for (const watcher of this.#watchers) watcher()
      })
  }

  /** Waits until the output matches, and fails if the process ends first. */
  says(pattern: RegExp): Promise<RegExpExecArray> {
    return new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(this.output)
        if (match) resolve(match)
      }
      this.#watchers.add(look)
      look()
      void this.exited.then((how) => reject(new Error(`It ended (${how}) without saying ${pattern}:\n${this.output}`)))
    })
  }

  async kill(): Promise<void> {
    this.process.kill("SIGKILL")
    await this.exited
  }
}

export interface Server {
  readonly child: Child
  readonly port: number
  readonly url: string
}

export class Rig {
  readonly directory = realpathSync(mkdtempSync(join(tmpdir(), "tutti-test-")))
  readonly #undo: Array<() => unknown> = [() => rmSync(this.directory, { recursive: true, force: true })]
  #files = 0

  defer(undo: () => unknown): void {
    this.#undo.push(undo)
  }

  file(text: string, name = `file-${++this.#files}`): string {
    writeFileSync(join(this.directory, name), text)
    return join(this.directory, name)
  }

  run(argv: ReadonlyArray<string>, options?: SpawnOptions): Child {
    const child = new Child(argv, { cwd: this.directory, ...options })
    this.defer(() => child.kill())
    return child
  }

  /** `path` names a binary, for a test that needs another than the one which Tutti finds. */
  async server(config = "", port = -1, path?: string): Promise<Server> {
    const binary = await Effect.runPromise(findServer(path))
    const child = this.run([binary, "-a", "127.0.0.1", "-p", String(port), "-c", this.file(`debug: false\n${config}`)])
    const [, listening] = await child.says(/client connections on 127.0.0.1:(\d+)[\s\S]*Server is ready/)
    return { child, port: Number(listening), url: `nats://127.0.0.1:${listening}` }
  }

  async close(): Promise<void> {
    for (const undo of this.#undo.toReversed()) await undo()
  }
}
