/** Finds packages as Node does. It remembers what it has read, so a later look at the disk takes a new one. */
import { existsSync, readFileSync, realpathSync } from "node:fs"
import { dirname, join } from "node:path"

export interface Package {
  /** Its real path. */
  readonly directory: string
  readonly manifest: {
    readonly name?: string
    readonly version?: string
    readonly type?: string
    readonly main?: string
    readonly exports?: unknown
  }
}

/** A worker always runs its own copy of these, so they are never sent, and their versions count for nothing. */
export const isWorkersOwn = (name: string): boolean => name === "tutti" || name === "effect"

export const packageNameOf = (specifier: string): string =>
  specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/")

export const isInstalled = (path: string): boolean => /[\\/]node_modules(?:[\\/]|$)/.test(path)

/** The value of a key, which is worked out once. */
export const cached = <K, V>(cache: Map<K, V>, key: K, make: () => V): V => {
  if (!cache.has(key)) cache.set(key, make())
  return cache.get(key)!
}

export const packageAt = (directory: string): Package | undefined => {
  const file = join(directory, "package.json")
  if (!existsSync(file)) return undefined
  try {
    return { directory: realpathSync(directory), manifest: { ...JSON.parse(readFileSync(file, "utf8")) } }
  } catch {
    // Node reports a broken manifest when it needs it.
    return undefined
  }
}

export class Packages {
  readonly #scopes = new Map<string, Package | undefined>()
  readonly #installed = new Map<string, Package | undefined>()

  /** The package that a directory belongs to. */
  around(directory: string): Package | undefined {
    return cached(this.#scopes, directory, () => {
      const parent = dirname(directory)
      return packageAt(directory) ?? (parent === directory ? undefined : this.around(parent))
    })
  }

  /** The package that a module in that directory gets by that name. */
  named(name: string, directory: string): Package | undefined {
    const own = this.around(directory)
    return own?.manifest.name === name && own.manifest.exports ? own : this.#above(name, directory)
  }

  #above(name: string, directory: string): Package | undefined {
    return cached(this.#installed, `${name}\0${directory}`, () => {
      const parent = dirname(directory)
      const here = packageAt(join(directory, "node_modules", name))
      return here ?? (parent === directory ? undefined : this.#above(name, parent))
    })
  }
}
