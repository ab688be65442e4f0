/** Finds where a function was written, and what its variables hold. */
import { cached } from "../sources/Packages.ts"
import { Habitat } from "./Habitat.ts"
import type { Inspector } from "./Inspector.ts"
import { Script } from "./Script.ts"

export class Scripts {
  readonly #inspector: Inspector
  /** One sending asks for a function again and again. They hold its values, and so go when the sender yields. */
  readonly #habitats = new Map<object, Habitat | undefined>()
  #known = new Map<string, Script>()

  constructor(inspector: Inspector) {
    this.#inspector = inspector
  }

  /** Undefined for a function that is built in or bound. */
  habitatOf(value: object): Habitat | undefined {
    if (this.#habitats.size === 0) queueMicrotask(() => this.lookAfresh())
    return cached(this.#habitats, value, () => {
      const interior = this.#inspector.interiorOf(value)
      return interior && new Habitat(Function.prototype.toString.call(value), interior, (id) => this.#script(id))
    })
  }

  /** Variables may have changed. */
  lookAfresh(): void {
    if (this.#habitats.size > 0) this.#habitats.clear()
  }

  /** The latest, if that file was loaded again. */
  ofFile(file: string): Script | undefined {
    return [...this.#known.values()].findLast((script) => script.file === file)
  }

  /** The modules of this thread whose text passes. */
  modulesWhere(isCandidate: (script: Script) => boolean, passes: (text: string) => boolean): Array<Script> {
    this.#refresh()
    const candidates = [...this.#known].filter(([, script]) => script.isModule && isCandidate(script))
    return this.#inspector.withScripts((_, textOf) =>
      candidates.flatMap(([id, it]) => (passes(textOf(id)) ? [it] : [])),
    )
  }

  #script(id: string): Script {
    if (!this.#known.has(id)) this.#refresh()
    return this.#known.get(id)!
  }

  /** Scripts that the engine has dropped are forgotten. */
  #refresh(): void {
    const inspector = this.#inspector
    this.#known = inspector.withScripts((scripts) => {
      const read = (id: string) => () => inspector.withScripts((_, textOf) => textOf(id))
      return new Map(Array.from(scripts, ([id, facts]) => [id, this.#known.get(id) ?? new Script(facts, read(id))]))
    })
  }
}
