/** Versions of the program, each in a directory of its own. */
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import { buildSync } from "esbuild"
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
    this.buildNext()
  }

  /** Gives the number of the new release. */
  buildNext(): number {
    buildSync({
      entryPoints: PROGRAMS.map((name) => join(import.meta.dirname, `${name}.ts`)),
      outdir: join(this.#directory, String(++this.#latest)),
      define: { RELEASE: String(this.#latest) },
      bundle: true,
      splitting: true,
      packages: "external",
      platform: "node",
      format: "esm",
    })
    return this.#latest
  }

  /** The command that runs a program of the latest release. */
  command(program: (typeof PROGRAMS)[number]): Array<string> {
    return [process.execPath, "--expose-gc", join(this.#directory, String(this.#latest), `${program}.js`)]
  }
}
