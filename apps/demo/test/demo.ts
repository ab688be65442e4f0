import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { onTestFinished } from "vitest"

export const root = join(import.meta.dirname, "../../..")

/** A program of the demo, as a real process with two workers. */
export class Demo {
  readonly process: ChildProcessWithoutNullStreams
  readonly #closed: Promise<Array<unknown>>
  readonly #output = { stdout: "", stderr: "" }

  constructor(
    args: ReadonlyArray<string>,
    env: Record<string, string> = {},
    command = [process.execPath, join(root, "apps/demo/dist/main.js")],
  ) {
    this.process = spawn(command[0]!, [...command.slice(1), ...args], {
      env: { ...process.env, TUTTI_WORKERS: "2", ...env },
    })
    this.#closed = once(this.process, "close")
    for (const stream of ["stdout", "stderr"] as const)
      this.process[stream].setEncoding("utf8").on("data", (text) => (this.#output[stream] += text))
    onTestFinished(() => void this.process.kill("SIGKILL"))
  }

  /** Waits until it has written that. */
  async says(pattern: RegExp, stream: "stdout" | "stderr" = "stdout"): Promise<RegExpExecArray> {
    while (!pattern.test(this.#output[stream])) {
      const more = await Promise.race([once(this.process[stream], "data"), this.#closed.then(() => false)])
      if (!more) throw new Error(`It ended before it wrote ${pattern}: ${JSON.stringify(this.#output)}`)
    }
    return pattern.exec(this.#output[stream])!
  }

  async ended() {
    const [code] = await this.#closed
    return { code, ...this.#output }
  }
}

/** A folder that lasts as long as the test. */
export const folderWith = (files: Record<string, string | Buffer>): string => {
  const folder = mkdtempSync(join(tmpdir(), "tutti demo "))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}
