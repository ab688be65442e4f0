/**
 * A module that starts a cluster is held at that point when a worker imports it, and so never finishes loading. Nor does
 * any module that imports it. This ends those imports, which would otherwise wait for ever.
 */

/** Why a module is held. */
export interface Halt {
  /** The module whose top level led there, if the stack shows it. */
  readonly module: string | undefined
  readonly error: Error
  /** Whether the module counts as imported, with what it has defined so far. Those that import it fail in any case. */
  readonly keepsDefinitions: boolean
}

interface Import {
  /** The module, and then those that it is known to import. */
  readonly paths: ReadonlyArray<string>
  end(halt: Halt): void
}

export class Imports {
  readonly #entry: string
  readonly #underWay = new Set<Import>()
  /** By path. */
  readonly #halts = new Map<string, Halt>()
  #hasBegunAny = false

  constructor(entry: string) {
    this.#entry = entry
  }

  /** Gives the module's exports. One that is held has none. */
  run(paths: ReadonlyArray<string>, load: () => Promise<unknown>): Promise<unknown> {
    this.#hasBegunAny = true
    return new Promise((loaded, fail) => {
      const end = (halt: Halt) => (halt.keepsDefinitions && halt.module === paths[0] ? loaded({}) : fail(halt.error))
      const earlier = paths.map((path) => this.#halts.get(path)).find(Boolean)
      if (earlier) return end(earlier)
      const begun = { paths, end }
      this.#underWay.add(begun)
      load()
        .then(loaded, fail)
        .finally(() => this.#underWay.delete(begun))
    })
  }

  /** Ends the imports that are running this code. False if none is. */
  halt(halt: Halt): boolean {
    // Before the first import, only the thread's entry runs, which is then a bundle.
    if (!this.#hasBegunAny) return Boolean(this.#halts.set(this.#entry, { ...halt, module: this.#entry }))
    const all = [...this.#underWay]
    const through = all.filter(({ paths }) => paths.some((path) => path === halt.module))
    const held = through.length > 0 ? through : all
    if (through.length > 0) this.#halts.set(halt.module!, halt)
    for (const each of held) {
      this.#halts.set(each.paths[0]!, halt)
      this.#underWay.delete(each)
      each.end(halt)
    }
    return held.length > 0
  }
}
