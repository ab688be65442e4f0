/** Puts modules from memory in the place of this machine's files, for `import` and for `require`. */
import { pathToFileURL } from "node:url"
import { init, parse } from "cjs-module-lexer"
import { registerTsx } from "../typescript.ts"
import { CommonJs } from "./CommonJs.ts"
import { type Pin, type Pins, registerPins } from "./hooks.ts"
import type { Instance } from "./Instance.ts"

const COMPILED = /\.(?:[cm]?ts|[jt]sx)$/

/** Under this key, the facade of a CommonJS module finds the function that gives its exports. */
const REQUIRE = "tutti/require"

const DECLARED_EXPORT =
  /^export\s+(?:(?:async|abstract)\s+)?(?:const enum|const|let|var|function\*?|class|enum)\s+([\w$]+)/gm

const LISTED_EXPORTS = /^export\s*\{([^}]*)\}/gm

const plainUrlOf = (path: string): string => pathToFileURL(path).href

/** The URL of a CommonJS module is that of its facade. */
const urlOf = ({ path, record, isApart }: Instance): string =>
  isApart || record.format === "commonjs" ? `${plainUrlOf(path)}?tutti=${record.id}` : plainUrlOf(path)

export class Overlay {
  readonly #texts: ReadonlyMap<string, string>
  readonly #added = new Map<string, Instance>()
  readonly #commonJs: CommonJs
  /** Hooks cost every later import some time, so there are none while all is CommonJS. */
  #addPins: ((pins: Pins) => void) | undefined
  #hasTsx = false

  /** `latest` has the instance that each path stands for now. */
  constructor(texts: ReadonlyMap<string, string>, latest: ReadonlyMap<string, Instance>) {
    this.#texts = texts
    this.#commonJs = new CommonJs(
      (instance) => this.#sourceOf(instance),
      (path) => this.#added.get(latest.get(path)?.record.id ?? ""),
    )
    Object.assign(globalThis, { [Symbol.for(REQUIRE)]: (id: string) => this.#commonJs.require(this.#added.get(id)!) })
  }

  /** From now on, these modules come from memory, whoever imports them. */
  async add(instances: ReadonlyArray<Instance>): Promise<void> {
    await init()
    if (!this.#hasTsx && instances.some(({ path }) => COMPILED.test(path))) {
      await registerTsx()
      this.#hasTsx = true
      // Those that were registered before are beneath tsx now.
      this.#addPins = undefined
    }
    const fresh = instances.filter((it) => this.#added.get(it.record.id) !== it)
    for (const instance of fresh) this.#added.set(instance.record.id, instance)
    const unpinned = this.#addPins ? fresh : [...this.#added.values()]
    if (unpinned.some((it) => this.#usesImport(it))) this.#addPins ??= registerPins()
    this.#addPins?.(new Map(unpinned.flatMap((instance) => this.#pinsOf(instance))))
  }

  /** Imports the first of some modules, of which the rest are what it imports. */
  async import(instances: ReadonlyArray<Instance>): Promise<unknown> {
    // `require` of an ES module goes past the hooks on some versions of Node, and knows a module by its path alone.
    for (const instance of instances.flatMap(requiredEsModules))
      this.#commonJs.importedAhead.set(instance, await import(urlOf(instance)))
    const root = instances[0]!
    // Bundlers warn of options that are not written out.
    if (root.record.format === "json" && this.#addPins) return import(urlOf(root), { with: { type: "json" } })
    if (root.record.format === "module" || this.#addPins) return import(urlOf(root))
    const exports = this.#commonJs.require(root)
    return { ...(exports as object), default: exports }
  }

  #usesImport(instance: Instance): boolean {
    return instance.record.format === "module" || /\bimport\s*\(/.test(this.#sourceOf(instance))
  }

  #sourceOf({ record }: Instance): string {
    return this.#texts.get(record.hash)!
  }

  #pinsOf(instance: Instance): Array<[string, Pin]> {
    const { path, record } = instance
    const importer = {
      imports: new Map(Array.from(instance.imports, ([specifier, it]) => [specifier, urlOf(it)])),
      packageBases: new Map(Object.entries(instance.packageBases).map(([name, base]) => [name, plainUrlOf(base)])),
      format: record.format,
      isCompiled: COMPILED.test(path),
    }
    if (record.format !== "commonjs") return [[urlOf(instance), { ...importer, source: this.#sourceOf(instance) }]]
    const facade = { ...importer, format: "module", isCompiled: false, source: this.#facadeOf(instance) }
    return [
      [urlOf(instance), facade],
      [plainUrlOf(path), importer],
    ]
  }

  /** An ES module with the exports of a CommonJS one, as Node would make from the file. */
  #facadeOf(instance: Instance): string {
    const names = [...new Set(this.#namesOf(instance, new Set()))].filter((name) => name !== "default")
    return [
      `const all = globalThis[Symbol.for("${REQUIRE}")](${JSON.stringify(instance.record.id)})`,
      "export default all",
      ...names
        .map((name) => JSON.stringify(name))
        .map((name, at) => `const _${at} = all[${name}]; export { _${at} as ${name} }`),
    ].join("\n")
  }

  #namesOf(instance: Instance | undefined, seen: Set<Instance>): Array<string> {
    if (instance?.record.format !== "commonjs" || seen.has(instance)) return []
    seen.add(instance)
    const source = this.#sourceOf(instance)
    const { exports, reexports } = exportsOf(source)
    return [...exports, ...reexports.flatMap((specifier) => this.#namesOf(instance.imports.get(specifier), seen))]
  }
}

const exportsOf = (source: string): { exports: Array<string>; reexports: Array<string> } => {
  try {
    return parse(source)
  } catch {
    // It is TypeScript, which is written as an ES module and compiled to CommonJS.
    const captured = (pattern: RegExp) => Array.from(source.matchAll(pattern), ([, text]) => text!)
    const listed = captured(LISTED_EXPORTS).flatMap((list) => list.match(/[\w$]+(?=\s*(?:,|$))/g) ?? [])
    return {
      exports: [...captured(DECLARED_EXPORT), ...listed],
      reexports: captured(/^export\s*\*\s*from\s*["'](.+?)["']/gm),
    }
  }
}

const requiredEsModules = ({ record, imports }: Instance): Array<Instance> =>
  record.imports.flatMap(([specifier, , kind]) => {
    const imported = imports.get(specifier)!
    const isRequired = kind === "require" || (kind !== "lazy" && record.format === "commonjs")
    return isRequired && imported.record.format === "module" ? [imported] : []
  })
