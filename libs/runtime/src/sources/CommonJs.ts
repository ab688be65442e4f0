/** Has `require` take some modules from memory. Node has no hooks for that before version 22, so this wraps its loader. */
import fs from "node:fs"
import Module, { createRequire } from "node:module"
import type { Instance } from "./Instance.ts"
import { packageNameOf } from "./Packages.ts"

interface Loaded extends Module {
  load(path: string): void
}

/** The parts of Node's loader that tools have always wrapped, and that it keeps for them. */
const loader = Module as unknown as {
  readonly _cache: Record<string, Module | undefined>
  _load(specifier: string, parent: Module | undefined, ...rest: Array<unknown>): unknown
}

/** Node's loader, and any that compiles for it, reads the file through this function before it runs any of it. */
const loadFrom = (module: Loaded, path: string, source: string): void => {
  const { readFileSync } = fs
  const restore = (): void => void Object.assign(fs, { readFileSync })
  const readOnce = (...args: Parameters<typeof readFileSync>) => {
    if (args[0] !== path) return readFileSync(...args)
    restore()
    return args[1] ? source : Buffer.from(source)
  }
  Object.assign(fs, { readFileSync: readOnce })
  try {
    module.load(path)
  } finally {
    if (fs.readFileSync === readOnce) restore()
  }
}

export class CommonJs {
  /** The exports of ES modules that are required, which were imported ahead. */
  readonly importedAhead = new Map<Instance, unknown>()
  readonly #sourceOf: (instance: Instance) => string
  /** Those that are apart stay out of Node's cache, which goes by path. */
  readonly #apart: Record<string, Module | undefined> = {}
  readonly #instances = new WeakMap<Module, Instance>()

  /** `instanceAt` serves a module that was loaded before, and the `require` of an ES module. */
  constructor(sourceOf: (instance: Instance) => string, instanceAt: (path: string) => Instance | undefined) {
    this.#sourceOf = sourceOf
    const { _load } = loader
    loader._load = (specifier, parent, ...rest) => {
      const importer = parent ? (this.#instances.get(parent) ?? instanceAt(parent.filename)) : undefined
      const imported = importer?.imports.get(specifier)
      if (imported) return this.require(imported, parent)
      const base = importer?.packageBases[packageNameOf(specifier)]
      return typeof base === "string" ? createRequire(base)(specifier) : _load.call(Module, specifier, parent, ...rest)
    }
  }

  require(instance: Instance, parent?: Module): unknown {
    if (this.importedAhead.has(instance)) return this.importedAhead.get(instance)
    const [cache, key] = instance.isApart ? [this.#apart, instance.record.id] : [loader._cache, instance.path]
    if (cache[key]) return cache[key].exports
    const module = new Module(instance.path, parent) as Loaded
    cache[key] = module
    this.#instances.set(module, instance)
    try {
      loadFrom(module, instance.path, this.#sourceOf(instance))
    } catch (error) {
      delete cache[key]
      throw error
    }
    return module.exports
  }
}
