/** The code of the program that this thread runs. Each module is kept as it was when it made its first definition. */
import { statSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname } from "node:path"
import { type Definition, modulesOf, type Origin, type Sources, traceOrigins } from "#core"
import { entry, isMain } from "../entry.ts"
import { provideRunningImports, type RunningImport } from "./running.ts"
import { Snapshot, type Tables } from "./Snapshot.ts"
import { refuseServers, topLevelWarning } from "./topLevel.ts"

/** One run of a module's top level. */
interface Evaluation {
  /** Its URL, or its entry in `require.cache`. Under a loader with neither, such as vitest's, its file's last change. */
  readonly mark: unknown
  readonly definitions: Set<string>
}

class Program {
  readonly #tables: Tables = { records: new Map(), texts: new Map() }
  readonly #evaluations = new Map<string, Evaluation>()
  #snapshot = new Snapshot(entry, this.#tables)
  #hasWarned = false

  originOf(definition: Definition): Origin | undefined {
    if (this.#isImportedAgain(definition)) this.#snapshot = new Snapshot(entry, this.#tables)
    const records = modulesOf(definition.site).map((path) => this.#snapshot.recordOf(path))
    if (!records.some(Boolean)) return undefined
    return { ids: records.map((record) => record?.id ?? ""), hash: records[0]?.hash }
  }

  importOf(importer: string, specifier: string): RunningImport | undefined {
    const [, id = ""] = this.#snapshot.known(importer)?.imports.find(([written]) => written === specifier) ?? []
    const record = this.#tables.records.get(id)
    return record && { path: record.path, text: this.#tables.texts.get(record.hash)! }
  }

  /** The file that Node was started with, unless that is a tool's. */
  get main(): string | undefined {
    const path = process.argv[1]
    if (path === undefined) return undefined
    const found = this.#snapshot.resolver.resolve(path, { directory: dirname(path), isTypeScript: false }, true)
    return found && "file" in found ? found.file : undefined
  }

  /** For one cluster or client. What the program has not imported, such as a module from `load`, is read for each. */
  sources(): Sources {
    // A function may use any module of the program, long after this start.
    if (this.main !== undefined) this.#snapshot.recordOf(this.main)
    const snapshot = new Snapshot(entry, this.#tables, () => this.#snapshot)
    return {
      ...this.#tables,
      pin: (path) => ({ path, id: snapshot.recordOf(path)?.id }),
      refuseServers: (modules) => refuseServers(modules, this.#tables.texts, { isMain }),
    }
  }

  /** What to say of the top level of the main file, once. A bundle's is mostly that of its libraries, and is not read. */
  async warning(): Promise<string | undefined> {
    const record = this.main === undefined || this.main === entry ? undefined : this.#snapshot.known(this.main)
    if (!record || this.#hasWarned) return undefined
    const warning = await topLevelWarning(record.path, this.#tables.texts.get(record.hash)!)
    this.#hasWarned = warning !== undefined
    return warning
  }

  /** Whether this is the first definition of a top level that is being run afresh. */
  #isImportedAgain({ kind, name, site: { module, url } }: Definition): boolean {
    if (module === undefined) return false
    const exactMark = url ?? createRequire(entry).cache?.[module]
    const mark = exactMark ?? statSync(module, { throwIfNoEntry: false })?.mtimeMs
    const key = `${kind} ${name}`
    const last = this.#evaluations.get(module)
    // One run may declare a name many times, but defines it once.
    const isRepeated = exactMark === undefined && (kind === "task" || kind === "actor") && last?.definitions.has(key)
    if (last !== undefined && last.mark === mark && !isRepeated) {
      last.definitions.add(key)
      return false
    }
    this.#evaluations.set(module, { mark, definitions: new Set([key]) })
    return last !== undefined || (url?.includes("?") === true && this.#snapshot.known(module) !== undefined)
  }
}

const PROGRAM = Symbol.for("tutti/program")

const realm = globalThis as { [PROGRAM]?: Program }

realm[PROGRAM] ??= new Program()

/** Every copy of Tutti that the program imports finds the same. */
export const program: Program = realm[PROGRAM]

if (isMain) {
  traceOrigins((definition) => program.originOf(definition))
  provideRunningImports((importer, specifier) => program.importOf(importer, specifier))
}
