import type { Interior } from "./Inspector.ts"
import type { Binding, Script } from "./Script.ts"

let habitats = 0

/** A function in its surroundings, at one moment. Its script is looked up only when that is needed. */
export class Habitat {
  /** Tells apart two functions that were made by the same code. */
  readonly id = ++habitats
  readonly #source: string
  readonly #interior: Interior
  readonly #scriptOf: (id: string) => Script
  #start: number | undefined

  constructor(source: string, interior: Interior, scriptOf: (id: string) => Script) {
    this.#source = source
    this.#interior = interior
    this.#scriptOf = scriptOf
  }

  get script(): Script {
    return this.#scriptOf(this.#interior.location.scriptId)
  }

  /** Its offset in the text of its script. */
  get start(): number {
    this.#start ??= this.script.startOf(this.#source, this.#interior.location)
    return this.#start
  }

  /** The engine keeps only those variables that some inner function uses, and the imports and exports of a module. */
  has(name: string): boolean {
    return this.#interior.scopes.some((scope) => Object.hasOwn(scope, name))
  }

  /** It may throw for a variable whose declaration has yet to run. */
  read(name: string): unknown {
    return this.#interior.scopes.find((scope) => Object.hasOwn(scope, name))?.[name]
  }

  /** Whether a variable of that name holds the value, even one that a nearer variable hides. */
  holds(name: string, value: unknown): boolean {
    return this.#interior.scopes.some((scope) => Object.getOwnPropertyDescriptor(scope, name)?.value === value)
  }

  /** The variables in its scope that hold the value. */
  namesOf(value: unknown): Array<string> {
    return this.#interior.scopes.flatMap((scope) =>
      Object.keys(scope).filter((name) => Object.getOwnPropertyDescriptor(scope, name)!.value === value),
    )
  }

  bindingOf(name: string): Binding | undefined {
    return this.script.bindingOf(name, this.start, this.start + this.#source.length)
  }

  /** The imports that are in its scope. */
  imports(): Array<Binding> {
    return this.script.imports.filter((binding) => this.bindingOf(binding.name) === binding)
  }
}
