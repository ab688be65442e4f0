/**
 * A program's modules, each as it was when first asked for. A module's digest covers all that it imports, as in a
 * Merkle tree, and holds no path, so a program that is moved keeps its checkpoints. Modules that import each other in a
 * cycle are found as in Tarjan's algorithm, and each covers the whole cycle.
 */
import { dirname, extname } from "node:path"
import type { ImportKind, ModuleRecord, Sources } from "#core"
import { hashOf, readSource } from "./files.ts"
import { Resolver, TYPESCRIPT } from "./Resolver.ts"
import { isOnlyEsModule, specifiersIn } from "./specifiers.ts"

export type Tables = Pick<Sources, "records" | "texts">

/** A module whose cycle is not complete yet. Its imports name paths, where a record's name ids. */
type Draft = Omit<ModuleRecord, "id">

const FORMATS: Readonly<Record<string, ModuleRecord["format"]>> = {
  ".mjs": "module",
  ".mts": "module",
  ".cjs": "commonjs",
  ".cts": "commonjs",
  ".json": "json",
}

export class Snapshot {
  readonly resolver: Resolver
  readonly #tables: Tables
  readonly #base: () => Snapshot | undefined
  readonly #records = new Map<string, ModuleRecord>()
  readonly #drafts: Array<Draft> = []
  /** The index of each of `#drafts`, by path. */
  readonly #depths = new Map<string, number>()

  /** A module that `base` has is not read again. */
  constructor(entry: string, tables: Tables, base: () => Snapshot | undefined = () => undefined) {
    this.resolver = new Resolver(entry)
    this.#tables = tables
    this.#base = base
  }

  /** There is none for a package's file, or for one that cannot be read. */
  recordOf(path: string): ModuleRecord | undefined {
    if (this.resolver.isOfProgram(path)) this.#visit(path)
    return this.known(path)
  }

  known(path: string): ModuleRecord | undefined {
    return this.#base()?.known(path) ?? this.#records.get(path)
  }

  /** Reads a module and all that it imports. It returns the depth of the shallowest draft that they lead back to. */
  #visit(path: string): number {
    if (this.known(path)) return Infinity
    if (this.#depths.has(path)) return this.#depths.get(path)!
    const draft = this.#read(path)
    if (!draft) return Infinity
    const depth = this.#drafts.push(draft) - 1
    this.#depths.set(path, depth)
    let shallowest = depth
    for (const [, imported] of draft.imports) shallowest = Math.min(shallowest, this.#visit(imported))
    if (shallowest < depth) return shallowest
    this.#complete(this.#drafts.splice(depth))
    return Infinity
  }

  #read(path: string): Draft | undefined {
    const file = readSource(path)
    if (!file) return undefined
    const { text: source, hash } = file
    this.#tables.texts.set(hash, source)
    const format = FORMATS[extname(path)] ?? this.#formatOf(path, source)
    const importer = { directory: dirname(path), isTypeScript: TYPESCRIPT.test(path) }
    const imports: Array<[string, string, ImportKind]> = []
    const packages = new Map<string, string>()
    for (const [specifier, kind] of format === "json" ? [] : specifiersIn(source)) {
      const isRequired = kind === "require" || (kind === "static" && format === "commonjs")
      const found = this.resolver.resolve(specifier, importer, isRequired)
      if (found && "name" in found) packages.set(found.name, found.version)
      else if (found) imports.push([specifier, found.file, kind === "static" && found.isAlias ? "alias" : kind])
    }
    return { path, hash, format, imports, packages: [...packages] }
  }

  #formatOf(path: string, source: string): ModuleRecord["format"] {
    const type = this.resolver.packages.around(dirname(path))?.manifest.type
    return type === "module" || (!type && path.endsWith(".js") && isOnlyEsModule(source)) ? "module" : "commonjs"
  }

  /** Makes the records of one cycle, or of one module that is in none. */
  #complete(cycle: ReadonlyArray<Draft>): void {
    const parts = cycle.map(({ hash, imports, packages }) =>
      [
        hash,
        ...imports.map(([, path]) => this.known(path)?.id.slice(0, hash.length) ?? "cycle"),
        ...packages.flatMap(([name, version]) => (version ? `${name}@${version}` : [])),
      ].join(" "),
    )
    const whole = cycle.length > 1 ? hashOf(String(parts.toSorted())) : ""
    // For a module that imports nothing, the digest is its hash, which is what released checkpoints know it by.
    const digests = cycle.map(({ hash }, at) => (parts[at] === hash ? hash : hashOf(parts[at] + whole)))
    const ids = new Map(cycle.map(({ path }, at) => [path, `${digests[at]}.${hashOf(path)}`]))
    for (const draft of cycle) {
      const imports = draft.imports.flatMap(([specifier, path, kind]): ModuleRecord["imports"] => {
        const id = ids.get(path) ?? this.known(path)?.id
        return id === undefined ? [] : [[specifier, id, kind]]
      })
      const record = { ...draft, id: ids.get(draft.path)!, imports }
      this.#depths.delete(draft.path)
      this.#records.set(draft.path, record)
      this.#tables.records.set(record.id, record)
    }
  }
}
