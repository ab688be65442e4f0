/** Says which file of the program, or which package, a specifier leads to. It follows Node, and tsx for TypeScript. */
import { existsSync, lstatSync, realpathSync, statSync } from "node:fs"
import { createRequire, isBuiltin } from "node:module"
import { basename, dirname, isAbsolute, join, resolve, sep } from "node:path"
import { fileURLToPath } from "node:url"
import type * as Tsconfig from "get-tsconfig"
import type * as Exports from "resolve.exports"
import { cached, isInstalled, isWorkersOwn, type Package, Packages, packageAt, packageNameOf } from "./Packages.ts"

export type Resolution =
  { readonly file: string; readonly isAlias?: boolean } | { readonly name: string; readonly version: string }

export interface Importer {
  readonly directory: string
  readonly isTypeScript: boolean
}

export const TYPESCRIPT = /\.(?:[cm]?ts|tsx)$/

export const isRelative = (specifier: string): boolean => /^\.\.?(?:\/|$)/.test(specifier)

const SOURCE = /\.(?:[cm]?[jt]s|[jt]sx|json)$/

const SPECIFIER = /^[\w@#~$][^\s:]*$/

const ENDINGS = {
  javascript: ["", ".js", ".json", ".ts", ".tsx", ".jsx"],
  typescript: ["", ".ts", ".tsx", ".jsx", ".js", ".json"],
}

/** TypeScript names a module by the file that it would be compiled to. */
const typeScriptFor = (path: string): Array<string> =>
  /\.[cm]?jsx?$/.test(path) ? [path.replace(/j(sx?)$/, "t$1"), path.replace(/\.js$/, ".tsx")] : []

const subpathOf = (specifier: string): string =>
  specifier.startsWith("#") ? specifier : `.${specifier.slice(packageNameOf(specifier).length)}`

const nearestTsconfig = (directory: string): string | undefined => {
  const path = join(directory, "tsconfig.json")
  return existsSync(path) ? path : dirname(directory) === directory ? undefined : nearestTsconfig(dirname(directory))
}

const conditions = (): Array<string> => {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS ?? ""].join(" ")
  return Array.from(flags.matchAll(/(?:^| )(?:--conditions|-C)[ =](\S+)/g), ([, name]) => name!)
}

export class Resolver {
  readonly packages = new Packages()
  readonly #entry: string
  readonly #files = new Map<string, string | undefined>()
  readonly #directories = new Map<string, string>()
  readonly #resolutions = new Map<string, Resolution | undefined>()
  readonly #aliases = new Map<string, ((specifier: string) => Array<string>) | null>()
  readonly #tsconfigs = new Map<string, string>()

  /** `entry` is Tutti's own, or the bundle that holds it. */
  constructor(entry: string) {
    this.#entry = entry
  }

  /** Whether a file is source of the program, and no part of an installed package or of Tutti. */
  isOfProgram(file: string): boolean {
    if (!SOURCE.test(file) || isInstalled(file)) return false
    const beside = dirname(this.#entry)
    if (!file.startsWith(beside + sep) || basename(this.#entry) !== "entry.js") return true
    return this.packages.around(beside)?.manifest.name !== "tutti"
  }

  resolve(specifier: string, importer: Importer, isRequired: boolean): Resolution | undefined {
    return cached(
      this.#resolutions,
      `${+importer.isTypeScript}${+isRequired}${importer.directory}\0${specifier}`,
      () => {
        try {
          return this.#resolve(specifier, importer, isRequired)
        } catch {
          // What cannot be resolved is Node's to report, if the program ever gets to that import.
          return undefined
        }
      },
    )
  }

  /** The file that a package exports under that specifier, if its manifest lists its exports. */
  exported(specifier: string, importer: Importer, isRequired: boolean): string | undefined {
    const found = this.packages.named(packageNameOf(specifier), importer.directory)
    const target = found?.manifest.exports
      ? this.#targetOf(found.manifest, subpathOf(specifier), isRequired)
      : undefined
    return target && resolve(found!.directory, target)
  }

  #resolve(specifier: string, importer: Importer, isRequired: boolean): Resolution | undefined {
    if (specifier.startsWith("file:")) return this.#source(fileURLToPath(specifier), importer)
    if (isRelative(specifier) || isAbsolute(specifier))
      return this.#source(resolve(importer.directory, specifier), importer)
    if (!SPECIFIER.test(specifier) || isBuiltin(specifier)) return undefined
    const name = packageNameOf(specifier)
    if (isWorkersOwn(name)) return { name, version: "" }
    const { directory, isTypeScript } = importer
    const found = name.startsWith("#") ? this.packages.around(directory) : this.packages.named(name, directory)
    const aliased = isTypeScript || !found ? this.#aliased(specifier, importer) : undefined
    if (aliased || !found) return aliased
    if (isInstalled(found.directory)) return { name, version: found.manifest.version ?? "" }
    return this.#within(found, specifier, importer, isRequired)
  }

  /** A package that is linked, as in a workspace, changes with no new version. So it counts as part of the program. */
  #within({ directory, manifest }: Package, specifier: string, importer: Importer, isRequired: boolean) {
    const subpath = subpathOf(specifier)
    if (!manifest.exports && isRelative(subpath)) return this.#source(resolve(directory, subpath), importer)
    const target = this.#targetOf(manifest, subpath, isRequired)
    return target === undefined ? undefined : this.resolve(target, { ...importer, directory }, isRequired)
  }

  #targetOf(manifest: Package["manifest"], subpath: string, isRequired: boolean): string | undefined {
    const options = { require: isRequired, conditions: conditions() }
    return (this.#library<typeof Exports>("resolve.exports").resolve(manifest, subpath, options) || [])[0]
  }

  #aliased(specifier: string, importer: Importer): Resolution | undefined {
    const matcher = cached(this.#aliases, importer.directory, () => {
      const path = process.env.TSX_TSCONFIG_PATH ?? nearestTsconfig(importer.directory)
      if (path === undefined) return null
      const { createPathsMatcher, parseTsconfig } = this.#library<typeof Tsconfig>("get-tsconfig")
      return createPathsMatcher({ path: resolve(path), config: parseTsconfig(path, this.#tsconfigs) })
    })
    for (const path of matcher?.(specifier) ?? []) {
      const source = this.#source(resolve(path), importer)
      if (source) return { ...source, isAlias: true }
    }
    return undefined
  }

  /** Few programs need these, and a definition is recorded without waiting. */
  #library<Library>(name: string): Library {
    return createRequire(this.#entry)(name)
  }

  #source(path: string, importer: Importer): { readonly file: string } | undefined {
    const file =
      this.#completed(path, importer) ??
      this.#completed(join(path, packageAt(path)?.manifest.main ?? "index"), importer) ??
      this.#completed(join(path, "index"), importer)
    return file !== undefined && this.isOfProgram(file) ? { file } : undefined
  }

  #completed(path: string, { isTypeScript }: Importer): string | undefined {
    const first = (paths: Array<string>) => this.#real(paths.find((it) => this.#real(it) !== undefined))
    if (isTypeScript) return first([...typeScriptFor(path), ...ENDINGS.typescript.map((ending) => path + ending)])
    return this.#real(path) ?? first([...ENDINGS.javascript.map((ending) => path + ending), ...typeScriptFor(path)])
  }

  /** The real path of a file, if there is one. */
  #real(path: string | undefined): string | undefined {
    if (path === undefined) return undefined
    return cached(this.#files, path, () => {
      const stats = lstatSync(path, { throwIfNoEntry: false })
      if (stats?.isSymbolicLink()) return statSync(path).isFile() ? realpathSync(path) : undefined
      if (!stats?.isFile()) return undefined
      const directory = dirname(path)
      const real = cached(this.#directories, directory, () => realpathSync(directory))
      return real === directory ? path : join(real, basename(path))
    })
  }
}
