/** Small applications, outside the checkout, whose files a test may edit or remove while they run. */
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { build } from "esbuild"
import type { Child, Rig } from "../../../transport-nats/test/rig.ts"

export const ROOT = join(import.meta.dirname, "../../../..")

export const TSX = [join(ROOT, "node_modules/tsx/dist/cli.mjs")]

export type Files = Readonly<Record<string, string>>

/** An installed package that exports its own version. */
export const installed = (name: string, version: string): Files => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({ name, version }),
  [`node_modules/${name}/index.js`]: `exports.version = "${version}"`,
})

/** A directory in which Tutti and Effect are installed. */
export class App {
  readonly directory: string
  readonly #rig: Rig

  constructor(rig: Rig, name: string, files: Files = {}, tutti = ROOT) {
    this.#rig = rig
    this.directory = join(rig.directory, name)
    this.link("tutti", tutti)
    this.link("effect", join(ROOT, "node_modules/effect"))
    this.write(files)
  }

  link(name: string, target: string): void {
    mkdirSync(join(this.directory, "node_modules"), { recursive: true })
    symlinkSync(target, join(this.directory, "node_modules", name))
  }

  write(files: Files): void {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.directory, name)), { recursive: true })
      writeFileSync(join(this.directory, name), text)
    }
  }

  async bundle(entry: string, outfile: string): Promise<void> {
    const js =
      'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);'
    const options = { bundle: true, format: "esm", platform: "node", banner: { js }, logLevel: "error" } as const
    await build({ ...options, absWorkingDir: this.directory, entryPoints: [entry], outfile })
  }

  /** Starts Node here. */
  start(args: ReadonlyArray<string>, env: Readonly<Record<string, string>> = {}): Child {
    const defaults = { TUTTI_ADVERTISE: "127.0.0.1", TUTTI_WORKERS: "1", NO_COLOR: "1" }
    return this.#rig.run([process.execPath, ...args], { cwd: this.directory, env: { ...defaults, ...env } })
  }

  /** All that Node prints, if it succeeds. */
  async run(args: ReadonlyArray<string>, env?: Readonly<Record<string, string>>): Promise<string> {
    const child = this.start(args, env)
    if ((await child.exited) !== 0) throw new Error(`It failed:\n${child.output}`)
    return child.output
  }
}
