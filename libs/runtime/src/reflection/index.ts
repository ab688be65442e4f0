/** `#reflection`: how a real node, and the simulation, look into functions. */
import { readFileSync } from "node:fs"
import { dirname } from "node:path"
import { pathToFileURL } from "node:url"
import { types } from "node:util"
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
import type { Import } from "./imports.ts"
import { type Outline, outlineOf, type StandIn, type Use } from "./outline.ts"
import { isTypedIn, Provenances } from "./Provenances.ts"
import { Scripts } from "./Scripts.ts"

interface Tools {
  readonly scripts: Scripts
  readonly provenances: Provenances
}

const sourceOf = (value: AnyFunction): string => Function.prototype.toString.call(value)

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

const FUNCTION_NAME = /^((?:async\s+)?function[\s*]+)[^\s(]+/

/** After `fib = traced(fib)`, the name within the declaration of `fib` means the wrapper. */
const isReplaced = (part: AnyFunction, name: string, user: Habitat): boolean => {
  if (!user.has(name) || user.holds(name, part)) return false
  const binding = user.bindingOf(name)
  return binding?.isConstant === false && binding.declaredAt > user.start
}

/** The engine hides the name of a function expression, and would give an outer variable of that name instead. */
const isHiddenName = (name: string, user: Habitat): boolean => {
  const binding = user.bindingOf(name)
  if (!binding?.isOwnName) return false
  const value = user.read(name)
  return typeof value !== "function" || sourceOf(value as AnyFunction) !== user.script.text.slice(...binding.scope)
}

const metaOf = (file: string | undefined): object =>
  file === undefined ? {} : { url: pathToFileURL(file).href, filename: file, dirname: dirname(file) }

class V8Reflection implements Reflection {
  readonly #outlines = new Map<string, Outline | undefined>()
  readonly #keepingParents = new Map<string, Outline | undefined>()
  /** Null where there is no inspector. */
  #opened: Tools | null | undefined

  isSelfContained(work: AnyFunction, source: string): boolean {
    const outline = this.#outlineOf(source)
    this.#opened?.scripts.lookAfresh()
    // What cannot be parsed travels as it is, and its worker tells of any variable that it lacks.
    if (!outline) return true
    const { uses, standIns, context, ownName } = outline
    if (standIns.length > 0 || context !== undefined) return false
    if (ownName !== undefined && Object.keys(work).length > 0 && this.#tools) return false
    if (uses.length === 0) return true
    // Even `Math` takes a look, since two functions of one text may mean different things by it.
    const habitat = this.#tools && this.#habitatOf(work)
    // In the REPL, a name that means nothing yet may be declared before the next call.
    return uses.every(({ name }) =>
      habitat ? this.#isGlobal(name, habitat) && (name in globalThis || !isTypedIn(habitat)) : name in globalThis,
    )
  }

  dissect(part: AnyFunction, work: AnyFunction): Anatomy | Obstacle {
    const source = sourceOf(part)
    if (source.endsWith("{ [native code] }")) return { obstacle: "native" }
    let outline = this.#outlineOf(source)
    if (!outline) return { obstacle: "syntax" }
    if (outline.context !== undefined) return { obstacle: "context", variable: outline.context }
    if (outline.privateState !== undefined) return { obstacle: "private state", variable: outline.privateState }
    if (!this.#tools) {
      const variable = outline.uses.find(({ name }) => !(name in globalThis))?.name ?? "import"
      return { obstacle: "no inspector", variable }
    }
    const [root, user] = [this.#habitatOf(work), this.#habitatOf(part)]
    if (this.#tools.provenances.makerOf(user, root) === "runtime") return { obstacle: "native" }
    if (!outline.isClass && outline.ownName !== undefined && isReplaced(part, outline.ownName, user))
      outline = this.#outlineOf(source.replace(FUNCTION_NAME, "$1")) ?? outline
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
    return this.#outlineOf(sourceOf(type))?.hasPrivateMembers ?? true
  }

  isProxy(value: object): boolean {
    return types.isProxy(value)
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

  #outlineOf(source: string): Outline | undefined {
    return remember(this.#outlines, source, () => outlineOf(source, false))
  }

  #habitatOf(value: AnyFunction): Habitat {
    return this.#tools!.scripts.habitatOf(value)!
  }

  /** A variable that only repeats a global, as `import process from "node:process"` does, counts as that global. */
  #isGlobal(name: string, user: Habitat): boolean {
    if (!user.has(name)) {
      if (!(name in globalThis)) return !isHiddenName(name, user)
      return !isDeclaredGlobal(name) && !this.#tools!.provenances.ofGlobal(name, user)
    }
    return (
      isBuiltInGlobal(name) &&
      user.holds(name, Reflect.get(globalThis, name)) &&
      user.read(name) === Reflect.get(globalThis, name)
    )
  }

  /** A variable would keep the value that such an import had when the function arrived. */
  #liveImports({ uses }: Outline, user: Habitat): Map<string, Import> {
    const live = new Map<string, Import>()
    if (isTypedIn(user)) return live
    for (const { name, isAssigned } of uses) {
      const found = !isAssigned && user.has(name) ? user.bindingOf(name)?.import : undefined
      if (found && this.#tools!.provenances.isLive(found, user.script)) live.set(name, found)
    }
    return live
  }

  #anatomy(written: Outline, user: Habitat, work: Habitat, standIn: (it: StandIn) => Variable): Anatomy | Obstacle {
    const live = this.#liveImports(written, user)
    const outline = live.size > 0 ? written.withLiveImports(live) : written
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
    const binding = isEager ? user.bindingOf(name) : undefined
    const isDropped = binding !== undefined && (binding.isTransient || !user.has(name))
    if (!isDropped && this.#isGlobal(name, user)) return undefined
    if (isHiddenName(name, user)) return { obstacle: "context", variable: name }
    if (isAssigned && !this.#isCache(name, user, work)) return { obstacle: "assignment", variable: name }
    if (!isDropped && !user.has(name))
      return { ...use, value: Reflect.get(globalThis, name), provenance: provenances.ofGlobal(name, user) }
    const found = provenances.ofVariable(name, user, work)
    let value: unknown
    try {
      value = isDropped ? undefined : user.read(name)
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
    const constant = script.file === undefined ? undefined : user.bindingOf(name)
    const recipe = constant?.recipe
    if (!recipe || !script.describes(recipe)) return undefined
    const outline = this.#outlineOf(script.text.slice(recipe.start, recipe.end))
    const isSame = (use: Use): boolean => {
      const binding = script.bindingOf(use.name, recipe.start, recipe.end)
      return binding === user.bindingOf(use.name) && (!use.isEager || binding?.isConstant === true)
    }
    if (!outline || outline.context !== undefined || !outline.uses.every(isSame)) return undefined
    // Below the top level, each run of the scope has made its own.
    const id = `${script.url} ${recipe.start} ${constant.scope[0] < 0 ? "" : user.id}`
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
