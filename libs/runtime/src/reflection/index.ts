/** `#reflection`: how a real node, and the simulation, look into functions. */
import { readFileSync } from "node:fs"
import { dirname } from "node:path"
import { pathToFileURL } from "node:url"
import {
  type Anatomy,
  type AnyFunction,
  type Obstacle,
  type Provenance,
  type Reflection,
  remember,
  type Variable,
} from "#core"
import { runningImport } from "../sources/running.ts"
import { isBuiltInGlobal } from "./builtIns.ts"
import type { Habitat } from "./Habitat.ts"
import { Inspector } from "./Inspector.ts"
import { type Outline, outlineOf, type StandIn, type Use } from "./outline.ts"
import { isTypedIn, Provenances } from "./Provenances.ts"
import { Scripts } from "./Scripts.ts"

/** Names that programs all but never give a meaning of their own, and then hardly in two functions of the same text. */
const STANDARD_NAME = /^(?:[A-Z]|(?:globalThis|process|console|setTimeout|parseInt|parseFloat|isNaN|isFinite)$)/

/**
 * A look costs as much as thirty calls, and a loop makes a new function for each call. So once this many functions of
 * one text have meant the globals by standard names such as `Math`, and none has not, the next are taken to as well.
 */
const LOOKS_BEFORE_TRUST = 32

interface Tools {
  readonly scripts: Scripts
  readonly provenances: Provenances
}

/** What is known of one text. */
interface Text {
  readonly outline: Outline | undefined
  /** How many more functions of this text to look at. Zero where the text alone shows that they are self-contained. */
  looks: number
}

const sourceOf = (value: AnyFunction): string => Function.prototype.toString.call(value)

const studyText = (source: string): Text => {
  const outline = outlineOf(source, false)
  // What cannot be parsed travels as it is, and its worker tells of any variable that it lacks.
  if (!outline) return { outline, looks: 0 }
  const { uses, standIns, context } = outline
  if (standIns.length > 0 || context !== undefined) return { outline, looks: Infinity }
  if (uses.length === 0) return { outline, looks: 0 }
  const isStandard = uses.every(({ name }) => STANDARD_NAME.test(name) && name in globalThis)
  return { outline, looks: isStandard ? LOOKS_BEFORE_TRUST : Infinity }
}

/** A `var` or a function that was typed in lies on the global object, and unlike the rest cannot be deleted. */
const isDeclaredGlobal = (name: string): boolean => {
  const { configurable = true, enumerable } = Object.getOwnPropertyDescriptor(globalThis, name) ?? {}
  return !configurable && enumerable === true
}

/** Data is copied, however it was made. */
const isOpaque = (value: unknown): boolean =>
  typeof value === "function" ||
  (typeof value === "object" &&
    value !== null &&
    Object.prototype.toString.call(value) === "[object Object]" &&
    Object.getPrototypeOf(value) !== Object.prototype)

const metaOf = (file: string | undefined): object =>
  file === undefined ? {} : { url: pathToFileURL(file).href, filename: file, dirname: dirname(file) }

class V8Reflection implements Reflection {
  readonly #texts = new Map<string, Text>()
  readonly #keepingParents = new Map<string, Outline | undefined>()
  /** Null where there is no inspector. */
  #opened: Tools | null | undefined

  isSelfContained(work: AnyFunction, source: string): boolean {
    const text = this.#study(source)
    this.#opened?.scripts.lookAfresh()
    if (text.outline?.namesItself && Object.keys(work).length > 0 && this.#tools) return false
    if (text.looks === 0) return true
    const { uses, standIns, context } = text.outline!
    if (standIns.length > 0 || context !== undefined) return false
    const habitat = this.#tools && this.#habitatOf(work)
    // In the REPL, a name that means nothing yet may be declared before the next call.
    const isContained = uses.every(({ name }) =>
      habitat ? this.#isGlobal(name, habitat) && (name in globalThis || !isTypedIn(habitat)) : name in globalThis,
    )
    text.looks = isContained ? text.looks - 1 : Infinity
    return isContained
  }

  dissect(part: AnyFunction, work: AnyFunction): Anatomy | Obstacle {
    const source = sourceOf(part)
    if (source.endsWith("{ [native code] }")) return { obstacle: "native" }
    let { outline } = this.#study(source)
    if (!outline) return { obstacle: "syntax" }
    if (outline.context !== undefined) return { obstacle: "context", variable: outline.context }
    if (outline.hiddenState !== undefined) return { obstacle: "assignment", variable: outline.hiddenState }
    if (!this.#tools) {
      const variable = outline.uses.find(({ name }) => !(name in globalThis))?.name ?? "import"
      return { obstacle: "no inspector", variable }
    }
    const [root, user] = [this.#habitatOf(work), this.#habitatOf(part)]
    if (this.#tools.provenances.makerOf(user, root) === "runtime") return { obstacle: "native" }
    // A package makes such a parent from its own insides, as `Data.TaggedError("Name")` does, so the worker needs its own.
    const hasMadeParent = outline.computesParent && this.makerOf(Object.getPrototypeOf(part), work) === "package"
    const parent = hasMadeParent ? this.#tools.provenances.ofParent(part, root) : undefined
    if (hasMadeParent && !parent) outline = remember(this.#keepingParents, source, () => outlineOf(source, true))!
    return this.#anatomy(outline, user, root, (standIn) =>
      this.#standIn(standIn, user, { value: Object.getPrototypeOf(part), provenance: parent }),
    )
  }

  provenanceOf(value: object | symbol, work: AnyFunction): Provenance | undefined {
    return this.#tools?.provenances.ofValue(value, this.#habitatOf(work))
  }

  makerOf(value: AnyFunction, work: AnyFunction): "runtime" | "package" | "program" {
    const habitat = sourceOf(value).endsWith("{ [native code] }") ? undefined : this.#tools!.scripts.habitatOf(value)
    return habitat ? this.#tools!.provenances.makerOf(habitat, this.#habitatOf(work)) : "runtime"
  }

  hasPrivateMembers(type: AnyFunction): boolean {
    return this.#study(sourceOf(type)).outline?.hasPrivateMembers ?? true
  }

  readBundle(hash: string, variable: string): unknown {
    if (!this.#tools) throw new Error("it uses a library of its bundle, and the worker has no inspector to find that")
    return this.#tools.provenances.readBundle(hash, variable)
  }

  get #tools(): Tools | null {
    if (this.#opened === undefined) {
      const inspector = Inspector.open()
      const scripts = inspector && new Scripts(inspector)
      this.#opened = scripts ? { scripts, provenances: new Provenances(scripts) } : null
    }
    return this.#opened
  }

  #study(source: string): Text {
    return remember(this.#texts, source, () => studyText(source))
  }

  #habitatOf(value: AnyFunction): Habitat {
    return this.#tools!.scripts.habitatOf(value)!
  }

  /** A variable that only repeats a global, as `import process from "node:process"` does, counts as that global. */
  #isGlobal(name: string, user: Habitat): boolean {
    if (!user.has(name)) return !isDeclaredGlobal(name) && !this.#tools!.provenances.ofGlobal(name, user)
    return (
      isBuiltInGlobal(name) &&
      user.holds(name, Reflect.get(globalThis, name)) &&
      user.read(name) === Reflect.get(globalThis, name)
    )
  }

  #anatomy(outline: Outline, user: Habitat, work: Habitat, standIn: (it: StandIn) => Variable): Anatomy | Obstacle {
    const variables = outline.standIns.map(standIn)
    for (const use of outline.uses) {
      const found = this.#variable(use, user, work)
      if (found && "obstacle" in found) return found
      if (found) variables.push(found)
    }
    return { source: outline.source, isClass: outline.isClass, variables }
  }

  /** Undefined for a global. */
  #variable(use: Use, user: Habitat, work: Habitat): Variable | Obstacle | undefined {
    const { name, isAssigned, isEager } = use
    const { provenances } = this.#tools!
    // The engine keeps no variable that only the code at its own level uses, as the definition of a class may.
    const isDropped = isEager && !user.has(name) && user.bindingOf(name) !== undefined
    if (!isDropped && this.#isGlobal(name, user)) return undefined
    if (isAssigned && !this.#isCache(name, user, work)) return { obstacle: "assignment", variable: name }
    if (!isDropped && !user.has(name))
      return { ...use, value: Reflect.get(globalThis, name), provenance: provenances.ofGlobal(name, user) }
    const found = provenances.ofVariable(name, user, work)
    let value: unknown
    try {
      value = user.read(name)
    } catch {
      return { obstacle: "no value", variable: name }
    }
    const recipe = found.provenance || !(isDropped || isOpaque(value)) ? undefined : this.#recipe(name, user, work)
    if (isDropped && !found.provenance && !recipe) return { obstacle: "no value", variable: name }
    return { ...use, ...found, value, recipe }
  }

  /** A package's function may work out a text once and keep it, as those of `Effect.fn` do a stack. No result is lost there. */
  #isCache(name: string, user: Habitat, work: Habitat): boolean {
    if (user === work || this.#tools!.provenances.makerOf(user, work) !== "package") return false
    return user.has(name) && ["undefined", "string"].includes(typeof user.read(name))
  }

  /** The initializer is read with the variables of the function that uses the constant, so each must mean the same to both. */
  #recipe(name: string, user: Habitat, work: Habitat): Variable["recipe"] {
    const { script } = user
    const recipe = script.file === undefined ? undefined : user.bindingOf(name)?.recipe
    if (!recipe || !script.describes(recipe)) return undefined
    const { outline } = this.#study(script.text.slice(recipe.start, recipe.end))
    const isSame = (use: Use): boolean => {
      const binding = script.bindingOf(use.name, recipe.start, recipe.end)
      return binding === user.bindingOf(use.name) && (!use.isEager || binding?.isConstant === true)
    }
    if (!outline || outline.context !== undefined || !outline.uses.every(isSame)) return undefined
    const id = `${script.url} ${recipe.start}`
    return { id, dissect: () => this.#anatomy(outline, user, work, (standIn) => this.#standIn(standIn, user)) }
  }

  #standIn(
    { name, replaces, isEager }: StandIn,
    user: Habitat,
    parent?: Pick<Variable, "value" | "provenance">,
  ): Variable {
    const variable = { name, isEager, isOnlyIndexed: false }
    if (replaces === "parent") return { ...variable, ...parent!, label: "its parent" }
    if (replaces === "import.meta") return { ...variable, value: metaOf(user.script.file) }
    const { provenances } = this.#tools!
    const provenance = provenances.ofImport(replaces, user.script)
    const read = (): string =>
      runningImport(user.script.file ?? "", replaces.specifier)?.text ??
      readFileSync(provenances.resolve(replaces, user.script), "utf8")
    const json = provenance ? undefined : JSON.parse(read())
    return { ...variable, provenance, value: replaces.style === "require" ? json : json && { default: json } }
  }
}

/** It loads nothing until it is given a function. */
export const reflection: Reflection = new V8Reflection()
