import * as Predicate from "effect/Predicate"
import type { Plugin } from "tutti/plugin"
import type { NamedOptions, Options } from "./Options.ts"

const isValue = (value: unknown): value is object =>
  Predicate.hasProperty(value, "open") && typeof value.open === "function"

/**
 * The transports, managers and stores that one cluster was given as values. Each gets a name at once, so that settings
 * and launches stay plain data, and two values are never taken for one.
 */
export class PluginValues {
  readonly #byName = new Map<string, object>()

  get(name: string): object | undefined {
    return this.#byName.get(name)
  }

  /** The same choice, with a name in place of a value. Anything else is left for the checks. */
  named(choice: unknown): Plugin {
    if (isValue(choice)) return this.#nameOf(choice)
    const hasValue = Predicate.hasProperty(choice, "kind") && isValue(choice.kind)
    return hasValue ? { ...choice, kind: this.#nameOf(choice.kind as object) } : (choice as Plugin)
  }

  /** Options that hold no value are not copied, which would lose what they inherit. */
  namedIn(options: Options): NamedOptions {
    const naming = <A>(holder: A, key: string): A => {
      const choice = Object(holder)[key]
      const named = this.named(choice)
      return Object.is(named, choice) ? holder : { ...holder, [key]: named }
    }
    const named = ["transport", "manager", "store"].reduce(naming, options)
    const groups = Array.isArray(named?.groups) ? named.groups.map((group) => naming(group, "manager")) : []
    return (groups.some((group, at) => group !== named.groups?.[at]) ? { ...named, groups } : named) as NamedOptions
  }

  #nameOf(value: object): string {
    for (const [name, known] of this.#byName) if (known === value) return name
    const name = `(value ${this.#byName.size + 1})`
    this.#byName.set(name, value)
    return name
  }
}
