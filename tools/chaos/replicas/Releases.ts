/** Versions of the program, each in a directory of its own. */
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import { build } from "esbuild"
import type { Rig } from "../../../libs/transport-nats/test/processes.ts"

/** Inside the package, where "tutti" resolves to it. */
const CACHE = join(import.meta.dirname, "../../../.cache")

const PROGRAMS = ["copy", "client", "witness"] as const

export class Releases {
  readonly #directory: string
  #latest = 0

  constructor(rig: Rig) {
    mkdirSync(CACHE, { recursive: true })
    this.#directory = mkdtempSync(join(CACHE, "chaos-"))
    rig.defer(() => rmSync(this.#directory, { recursive: true }))
  }

  /** Gives the number of the new release. */
  async buildNext(): Promise<number> {
    const release = this.#latest + 1
    await build({
      entryPoints: PROGRAMS.map((name) => join(import.meta.dirname, `${name}.ts`)),
      outdir: join(this.#directory, String(release)),
      define: { RELEASE: String(release) },
      bundle: true,
      splitting: true,
      packages: "external",
      platform: "node",
      format: "esm",
    })
    return ++this.#latest
  }

  /** The command that runs a program of the latest release. */
  command(program: (typeof PROGRAMS)[number]): Array<string> {
    return [process.execPath, "--expose-gc", join(this.#directory, String(this.#latest), `${program}.js`)]
  }
}
