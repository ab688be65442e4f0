/**
 * Loads modules on a worker, in the version that their program has. Where this machine's files are that version, as
 * they mostly are, Node imports them as it would any others. Otherwise they come from memory, through an `Overlay`,
 * and still count as lying at their own paths.
 */
import { existsSync, realpathSync, statSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, isAbsolute, join, posix, resolve, win32 } from "node:path"
import {
  type Definition,
  type LoadOrder,
  type ModuleLoader,
  type ModuleName,
  type ModuleRecord,
  modulesOf,
  type Origin,
  type Sources,
} from "#core"
import type { FileCode } from "../code.ts"
import { readSource } from "./files.ts"
import type { Instance } from "./Instance.ts"
import type { Overlay } from "./Overlay.ts"
import { isWorkersOwn, Packages, packageNameOf } from "./Packages.ts"
import { Refusal } from "./Refusal.ts"
import { isRelative } from "./Resolver.ts"
import type { RunningImport } from "./running.ts"
import { refuseServers } from "./topLevel.ts"

/** Bun and Deno lack the hooks into Node's loaders. */
const HAS_HOOKS = !("bun" in process.versions || "deno" in process.versions)

/** A file's time of change is as coarse as this on some file systems. */
const CLOCK_SLACK_MILLIS = 2000

/** An import that is under way. */
interface Loading {
  readonly byPath: ReadonlyMap<string, Instance>
  readonly done: Promise<unknown>
}

export class WorkerSources implements Sources, ModuleLoader {
  readonly records = new Map<string, ModuleRecord>()
  readonly texts = new Map<string, string>()
  readonly loader: ModuleLoader = this
  readonly #code: FileCode
  /** By id. */
  readonly #instances = new Map<string, Instance>()
  /** By path: the instance that was last asked for. */
  readonly #latest = new Map<string, Instance>()
  /** The paths that Node may know a module by: the entry's, and those of all instances so far. */
  readonly #taken = new Set<string>()
  /** Those that are evaluated, or are in the overlay. An edit can no longer reach them. */
  readonly #settled = new Set<Instance>()
  readonly #loading = new Set<Loading>()
  #overlay: Promise<Overlay> | undefined

  constructor(code: FileCode) {
    this.#code = code
    this.#taken.add(code.entry)
  }

  pin(path: string): ModuleName {
    const instance = this.#latest.get(path)
    return { path, id: instance?.record.id, client: instance?.client }
  }

  refuseServers(modules: ReadonlyArray<ModuleRecord>): Promise<void> {
    return refuseServers(modules, this.texts, { isMain: false })
  }

  importOf(importer: string, specifier: string): RunningImport | undefined {
    const imported = this.#latest.get(importer)?.imports.get(specifier)
    return imported && { path: imported.path, text: this.texts.get(imported.record.hash)! }
  }

  hasCopy(path: string): boolean {
    return existsSync(this.#code.locate(path))
  }

  /** An instance makes a definition once. A second comes from an import that went past this class, of unknown code. */
  originOf({ kind, name, site }: Definition): Origin | undefined {
    const instances = modulesOf(site).map((path) => this.#latest.get(path))
    const maker = instances.at(-1)
    const key = `${kind} ${name} ${site.place}`
    if (!maker || maker.definitions.has(key)) return undefined
    maker.definitions.add(key)
    const ids = instances.map((instance) => instance?.record.id ?? "")
    return { ids, hash: instances[0]?.record.hash, client: maker.client, evaluation: maker }
  }

  async load(order: LoadOrder): Promise<unknown> {
    const root = order.modules[0]!
    if (this.#code.isEntry(root.path) && this.#code.identify(this.#code.locate(root.path)) === `hash ${root.hash}`)
      return this.#code.import(root.path)
    const sinceMillis = Date.now() - CLOCK_SLACK_MILLIS
    const { instances, needs, missing } = this.#place(order)
    const byPath = new Map(instances.map((it) => [it.path, it]))
    // A definition is known by its path, so two versions of one module take turns.
    const rivals = [...this.#loading].filter((other) =>
      instances.some((it) => (other.byPath.get(it.path) ?? it) !== it),
    )
    const done = Promise.allSettled(rivals.map((rival) => rival.done)).then(async () => {
      await order.fetch(instances.map(({ record }) => record.hash))
      if (order.client !== undefined) await this.refuseServers(order.modules)
      for (const instance of instances) this.#latest.set(instance.path, instance)
      return needs ? this.#fromOverlay(instances) : this.#fromDisk(instances, sinceMillis)
    })
    const loading = { byPath, done }
    this.#loading.add(loading)
    try {
      const loaded = await done
      return loaded ? loaded.exports : this.load(order)
    } catch (error) {
      throw explained(error, missing)
    } finally {
      this.#loading.delete(loading)
    }
  }

  /** Gives each module an instance, and says whether this machine's files will not do for them. */
  #place({ modules, client, takesAnyPackages }: LoadOrder) {
    const locate = this.#locatorFor(modules[0]!.path)
    const packages = new Packages()
    const missing = new Map<string, string>()
    const fresh = new Map<string, Instance>()
    const obstacles: Array<string> = []
    for (const record of modules) {
      const path = locate(record.path)
      const known = this.#instances.get(record.id)
      if (known && (known.isApart || known.path !== path)) obstacles.push(record.path)
      if (known && this.#settled.has(known)) continue
      const file = readSource(path)
      const isSame = file?.hash === record.hash
      const isApart = (file !== undefined && !isSame) || (!known && this.#taken.has(path))
      const packageBases = this.#packageBases(record, path, packages, missing, takesAnyPackages)
      if (isSame) this.texts.set(record.hash, file.text)
      if (!isSame || isApart) obstacles.push(record.path)
      if (!known)
        fresh.set(record.id, {
          record,
          path,
          isApart,
          packageBases,
          client,
          imports: new Map(),
          definitions: new Set(),
        })
    }
    if (obstacles.length > 0 && !HAS_HOOKS) throw cannotBeSent(obstacles[0]!)
    for (const [id, instance] of fresh) this.#instances.set(id, instance)
    for (const { record, imports } of fresh.values())
      for (const [specifier, id] of record.imports) imports.set(specifier, this.#instances.get(id)!)
    setApartImporters([...fresh.values()])
    for (const instance of fresh.values()) this.#taken.add(instance.path)
    const instances = modules.map(({ id }) => this.#instances.get(id)!)
    const needs = obstacles.length > 0 || (HAS_HOOKS && instances.some((it) => this.#needsHelp(it)))
    return { instances, needs, missing }
  }

  /** Whether Node, left to itself, may resolve an import of that module otherwise than its program did. */
  #needsHelp(instance: Instance): boolean {
    if (this.#settled.has(instance)) return false
    const { record, path, imports, packageBases } = instance
    if (Object.keys(packageBases).length > 0) return true
    return record.imports.some(([specifier, , kind]) => {
      const imported = imports.get(specifier)!
      if (kind === "alias" || (path !== record.path && !isRelative(specifier))) return true
      return this.#settled.has(imported) && !existsSync(imported.path)
    })
  }

  /** The modules keep their places relative to the first, wherever this machine has that. */
  #locatorFor(root: string): (path: string) => string {
    const copy = this.#code.locate(root)
    if (copy === root && isAbsolute(root)) return (path) => path
    const here = existsSync(copy) ? realpathSync(copy) : join(this.#code.home, ...root.split(/[\\/:]+/))
    const theirs = posix.isAbsolute(root) ? posix : win32
    return (path) => resolve(here, ...theirs.relative(root, path).split(theirs.sep))
  }

  /** A package is looked for beside its importer, then in the worker's directory, and then beside Tutti. */
  #packageBases(
    record: ModuleRecord,
    path: string,
    packages: Packages,
    missing: Map<string, string>,
    takesAny: boolean,
  ): Instance["packageBases"] {
    const bases: Record<string, string> = {}
    const { entry, home } = this.#code
    // Another release of the program may lie on this machine with a Tutti of its own, and one node cannot run two.
    const [theirs, own] = [path, entry].map((from) => packages.named("tutti", dirname(from))?.directory)
    const hasOtherTutti = theirs !== undefined && own !== undefined && theirs !== own
    for (const [name, version] of record.packages) {
      const find = (from: string) => packages.named(name, dirname(from))
      const places = [path, join(home, "package.json"), entry]
      const base = (hasOtherTutti && isWorkersOwn(name) ? [entry, ...places] : places).find(find)
      const found = base === undefined ? undefined : find(base)
      const wanted = `the package "${name}"${version && ` ${version}`}, which ${record.path} imports`
      if (!found) missing.set(name, `This machine lacks ${wanted}. Packages are not sent: install it in ${home}.`)
      else if (version && !takesAny && found.manifest.version !== version) {
        throw new Refusal(
          `The program has ${wanted}, but ${found.directory} is version ${found.manifest.version}. Install the same on every machine, or give the definition a \`version\` if any will do.`,
        )
      } else if (base !== path) bases[name] = base!
    }
    return bases
  }

  /** It gives nothing if a file was edited while Node read them. They are then placed again. */
  async #fromDisk(instances: ReadonlyArray<Instance>, sinceMillis: number) {
    const unsettled = instances.filter((it) => !this.#settled.has(it))
    const [outcome] = await Promise.allSettled([this.#code.importAt(instances[0]!.path, pathsOf(instances))])
    const isEdited = ({ path, record }: Instance): boolean =>
      (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity) >= sinceMillis &&
      readSource(path)?.hash !== record.hash
    if (unsettled.some(isEdited)) {
      for (const { record } of unsettled) this.#instances.delete(record.id)
      return undefined
    }
    if (outcome.status === "rejected") throw outcome.reason
    const { cache } = createRequire(this.#code.entry)
    const comesLater = ({ record, imports }: Instance): boolean =>
      record.imports.some(([it, , kind]) => kind === "lazy" || (kind === "require" && !cache[imports.get(it)!.path]))
    if (HAS_HOOKS && unsettled.some(comesLater)) await (await this.#theOverlay()).add(instances)
    for (const instance of unsettled) this.#settled.add(instance)
    return { exports: outcome.value }
  }

  async #fromOverlay(instances: ReadonlyArray<Instance>) {
    const overlay = await this.#theOverlay()
    await overlay.add(instances)
    const exports = await this.#code.imports.run(pathsOf(instances), () => overlay.import(instances))
    for (const instance of instances) this.#settled.add(instance)
    return { exports }
  }

  #theOverlay(): Promise<Overlay> {
    this.#overlay ??= import("./Overlay.ts").then(({ Overlay }) => new Overlay(this.texts, this.#latest))
    return this.#overlay
  }
}

const pathsOf = (instances: ReadonlyArray<Instance>): Array<string> => instances.map(({ path }) => path)

/** What imports a module that is apart is another version too than what Node may know by its path. */
const setApartImporters = (instances: ReadonlyArray<Instance>): void => {
  for (let hasChanged = true; hasChanged; ) {
    hasChanged = false
    for (const instance of instances.toReversed()) {
      if (instance.isApart || ![...instance.imports.values()].some((it) => it.isApart)) continue
      instance.isApart = true
      hasChanged = true
    }
  }
}

const cannotBeSent = (path: string): Error =>
  new Refusal(
    `This machine does not have ${path} as the program does, and only Node can run a module that is sent. Give every machine the same copy, and restart the program after a change.`,
  )

/** Node's error for a package that is not there gives way to one that says what to do. */
const explained = (error: unknown, missing: ReadonlyMap<string, string>): unknown => {
  const [, specifier] =
    /^Cannot find (?:package|module) '([^']+)'/.exec((error as Error | undefined)?.message ?? "") ?? []
  const problem = missing.get(packageNameOf(specifier ?? ""))
  return problem === undefined ? error : new Refusal(problem)
}
