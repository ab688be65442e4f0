/** Decides which values a worker has by itself: imports, the exports of packages, and the libraries of a bundle. */
import { createRequire, isBuiltin } from "node:module"
import { dirname, join } from "node:path"
import { types } from "node:util"
import type { Provenance, Variable } from "#core"
import { cached, isInstalled } from "../sources/Packages.ts"
import { isRelative, Resolver } from "../sources/Resolver.ts"
import { runningImport } from "../sources/running.ts"
import { BuiltIns } from "./builtIns.ts"
import type { Habitat } from "./Habitat.ts"
import type { Import } from "./imports.ts"
import type { Script } from "./Script.ts"
import type { Scripts } from "./Scripts.ts"
import { resolveImport } from "./specifiers.ts"

/** Effect names its types by strings that begin so, and no minifier changes those. */
const EFFECT_MARK = "~effect/"

/** So many of an object's members are tried for a function, by which its module is found. */
const MAX_WITNESSES = 8

/** A function that is wherever Tutti is. */
const landmark = (): void => {}

export const isTypedIn = ({ script }: Habitat): boolean => script.file === undefined

/** Code that was typed in imports from the current directory. */
const fileOf = (script: Script): string => script.file ?? join(process.cwd(), "typed-in")

const witnessOf = (value: object): object | undefined =>
  typeof value === "function"
    ? value
    : Object.keys(value)
        .slice(0, MAX_WITNESSES)
        .map((key) => (value as Record<string, unknown>)[key])
        .find((member) => typeof member === "function")

export class Provenances {
  readonly #scripts: Scripts
  readonly #builtIns = new BuiltIns()
  /** Only its script and its position are of use, since its variables are those of an earlier moment. */
  readonly #tutti: Habitat
  readonly #resolved = new Map<string, string>()
  readonly #live = new Map<string, boolean>()
  readonly #resolver: Resolver
  /** By file: the hash of the version that was first met. */
  readonly #versions = new Map<string, string>()
  readonly #exported = new WeakMap<object, Provenance>()

  constructor(scripts: Scripts) {
    this.#scripts = scripts
    this.#tutti = scripts.habitatOf(landmark)!
    this.#resolver = new Resolver(join(dirname(fileOf(this.#tutti.script)), "entry.js"))
  }

  /** What the declaration of a function's variable says. `work` is the function that is being sent. */
  ofVariable(name: string, user: Habitat, work: Habitat): Pick<Variable, "provenance" | "fallback"> {
    const { script } = user
    if (script.file === undefined) return {}
    const binding = user.bindingOf(name)
    if (!binding) return {}
    if (binding.import) return { provenance: this.ofImport(binding.import, script) }
    if (script === this.#tutti.script && this.#isBundled(work) && this.#tutti.bindingOf(name) === binding) {
      const own = { kind: "bundle", hash: script.hash, variable: name, path: [] } as const
      return binding.declaredAt < this.#librariesEnd(work) ? { provenance: own } : { fallback: own }
    }
    const isExport = binding.scope[0] < 0 && this.#isImportable(script, work)
    return { provenance: isExport ? this.#exportOf(script, (variable) => variable === name) : undefined }
  }

  /** JSON is data, and is copied like any other. */
  ofImport(found: Import, script: Script): Provenance | undefined {
    const { style, path } = found
    const module = this.resolve(found, script)
    return module.endsWith(".json") ? undefined : { kind: "module", module, style, path }
  }

  /** Whether it names an export that a function of its module assigns to, as `let model` and `load()` would be. */
  isLive(found: Import, script: Script): boolean {
    if (found.style !== "import" || found.path.length !== 1) return false
    const name = found.path[0]!
    const key = `${script.url} ${found.specifier} ${name}`
    return cached(this.#live, key, () => {
      // Modules may pass on each other's exports in a cycle.
      this.#live.set(key, false)
      const exporter = this.#exporterOf(name, found, script)
      if (!exporter) return false
      return (
        exporter.exported(name)?.isAssignedLater || exporter.originsOf(name).some((it) => this.isLive(it, exporter))
      )
    })
  }

  /** A module of the program. An index may lead to hundreds, so those that cannot have that export are not parsed. */
  #exporterOf(name: string, found: Import, script: Script): Script | undefined {
    const running = runningImport(fileOf(script), found.specifier)
    const isCandidate = running
      ? running.text.includes(name) || /export\s*\*/.test(running.text)
      : isRelative(found.specifier)
    const exporter = isCandidate ? this.#scripts.ofFile(this.resolve(found, script)) : undefined
    return exporter?.isModule ? exporter : undefined
  }

  resolve(found: Import, script: Script): string {
    const isLoaded = (file: string) => this.#scripts.ofFile(file) !== undefined
    return cached(this.#resolved, `${script.url}\0${found.style}\0${found.specifier}`, () =>
      resolveImport(found, fileOf(script), this.#resolver, isLoaded),
    )
  }

  /** The REPL and `node -e` have each of Node's modules as a global, and a worker does not. */
  ofGlobal(name: string, user: Habitat): Provenance | undefined {
    if (!isBuiltin(name) || name === "crypto" || !isTypedIn(user)) return undefined
    const isModule = Object.getOwnPropertyDescriptor(globalThis, name)?.get && name !== "process"
    return isModule ? { kind: "module", module: `node:${name}`, style: "require", path: [] } : undefined
  }

  /** For a value that no declaration explains: one that was passed in, lies in an object, or was imported in the REPL. */
  ofValue(value: object | symbol, work: Habitat): Provenance | undefined {
    const builtIn = this.#builtIns.provenanceOf(value)
    if (builtIn || typeof value === "symbol" || Array.isArray(value) || ArrayBuffer.isView(value)) return builtIn
    const imported = this.#amongImports(value, work)
    if (imported) return imported
    if (typeof value !== "function" && !types.isModuleNamespaceObject(value) && !isTypedIn(work)) return undefined
    const exported = this.#exported.get(value) ?? this.#amongExports(value, work)
    if (exported) this.#exported.set(value, exported)
    return exported
  }

  /** A worker that runs the same bundle has the parent of each class at its top level. */
  ofParent(type: object, work: Habitat): Provenance | undefined {
    const [variable] = this.#isBundled(work) ? this.#scripts.habitatOf(landmark)!.namesOf(type) : []
    return variable === undefined
      ? undefined
      : { kind: "bundle", hash: work.script.hash, variable, path: ["__proto__"] }
  }

  makerOf(user: Habitat, work: Habitat): "runtime" | "package" | "program" {
    const { script } = user
    if (script.url.startsWith("node:")) return "runtime"
    if (script !== work.script) return this.#isPackage(script, work) ? "package" : "program"
    return this.#isBundled(work) && user.start < this.#librariesEnd(work) ? "package" : "program"
  }

  readBundle(hash: string, variable: string): unknown {
    if (this.#tutti.script.hash !== hash)
      throw new Error("it uses a library of the caller's bundle, and the worker does not run that bundle")
    const now = this.#scripts.habitatOf(landmark)!
    if (!now.has(variable)) throw new Error(`the bundle has kept no value for \`${variable}\``)
    return now.read(variable)
  }

  /** Whether the work is in one file with Tutti. */
  #isBundled(work: Habitat): boolean {
    return work.script === this.#tutti.script
  }

  /** A bundle has each module after those that it imports. So all up to Tutti and Effect was imported by the work's. */
  #librariesEnd(work: Habitat): number {
    const tutti = this.#tutti.start < work.start ? this.#tutti.start : -1
    return Math.max(tutti, work.script.lastMarkBefore(EFFECT_MARK, work.start))
  }

  /** Tutti counts as one wherever it lies, as it does when it is linked. */
  #isPackage({ file }: Script, work: Habitat): boolean {
    if (file === undefined) return false
    return isInstalled(file) || (!this.#isBundled(work) && dirname(file) === dirname(fileOf(this.#tutti.script)))
  }

  /**
   * Any other file may be a program, which a worker must not run. Typed-in code has imported all the files that it knows,
   * but a worker would get only the first version of one that it has imported again.
   */
  #isImportable(script: Script, work: Habitat): boolean {
    if (this.#isPackage(script, work)) return true
    const { file, url, hash } = script
    if (file === undefined || !isTypedIn(work)) return false
    return !url.includes("?") && cached(this.#versions, file, () => hash) === hash
  }

  #exportOf(script: Script, matches: (variable: string) => boolean): Provenance | undefined {
    const name = [...script.exports].find(([, variable]) => variable !== undefined && matches(variable))?.[0]
    return name === undefined ? undefined : { kind: "module", module: script.file!, style: "import", path: [name] }
  }

  /** So that an instance has the very class that the work imports. */
  #amongImports(value: object, work: Habitat): Provenance | undefined {
    if (isTypedIn(work)) return undefined
    for (const { name, import: found } of work.imports()) {
      if (work.holds(name, value)) return this.ofImport(found!, work.script)
      if (found!.path.length > 0 || typeof value !== "function" || !value.name || !work.has(name)) continue
      if (Object(work.read(name))[value.name] === value)
        return this.ofImport({ ...found!, path: [value.name] }, work.script)
    }
    return this.#isBundled(work) ? this.#amongLibraries(value, work) : undefined
  }

  #amongLibraries(value: object, work: Habitat): Provenance | undefined {
    if (typeof value !== "function") return undefined
    const tutti = this.#scripts.habitatOf(landmark)!
    const provenances = tutti.namesOf(value).map((name) => this.ofVariable(name, tutti, work).provenance)
    return provenances.find((it) => it !== undefined)
  }

  #amongExports(value: object, work: Habitat): Provenance | undefined {
    const whole = types.isModuleNamespaceObject(value) ? this.#ofNamespace(value, work) : undefined
    const witness = whole ? undefined : witnessOf(value)
    const home = witness && this.#scripts.habitatOf(witness)
    if (!home || !this.#isImportable(home.script, work)) return whole
    if (home.script.isModule) return this.#exportOf(home.script, (variable) => home.holds(variable, value))
    const modules = createRequire(fileOf(home.script)).cache
    const module = Object.keys(modules).find((file) => modules[file]!.exports === value)
    if (module !== undefined) return { kind: "module", module, style: "require", path: [] }
    const exports = Object(modules[home.script.file!]?.exports)
    const name = Object.keys(exports).find((key) => exports[key] === value)
    return name === undefined
      ? undefined
      : { kind: "module", module: home.script.file!, style: "require", path: [name] }
  }

  /** Nothing leads from a namespace to its module, so one of a package is known by the names that it exports. */
  #ofNamespace(namespace: object, work: Habitat): Provenance | undefined {
    const names = Object.keys(namespace)
    const inner =
      "default" in namespace && Object(namespace.default) === namespace.default ? namespace.default : undefined
    const wrapped = inner ? this.ofValue(inner, work) : undefined
    if (wrapped?.kind === "module" && wrapped.style === "require" && wrapped.path.length === 0)
      return { ...wrapped, style: "import" }
    const modules = this.#scripts
      .modulesWhere(
        (script) => this.#isPackage(script, work),
        (text) => names.every((name) => text.includes(name)),
      )
      .filter(({ exports }) => exports.size === names.length && names.every((name) => exports.has(name)))
    return modules.length === 1 ? { kind: "module", module: modules[0]!.file!, style: "import", path: [] } : undefined
  }
}
