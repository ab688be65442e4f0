/** Where a real node's modules come from: files, through Node's loader or, for TypeScript, through tsx. */
import { existsSync } from "node:fs"
import { createRequire } from "node:module"
import { resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import type { CodeSource } from "#core"
import { StartDirectory } from "#host/threads"
import { absoluteSpecifier } from "./config/specifier.ts"
import { Imports } from "./Imports.ts"
import { isFile, isSameFile, underRoot } from "./locate.ts"
import { readSource } from "./sources/files.ts"
import { cached, isWorkersOwn, packageAt } from "./sources/Packages.ts"
import { importFile, registerTsx } from "./typescript.ts"

const TYPESCRIPT = /\.(?:[cm]?ts|tsx)$/

/** The directory and the name of the package that a file was installed with. */
const INSTALLED = /^(.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+))[\\/]/

export interface CodeOptions {
  /** Whether this thread was started to be a worker. Any other already has whatever loader its program needs. */
  readonly isWorker: boolean
  /** The file that the thread began with. */
  readonly entry: string
  readonly root?: string | undefined
  /** Default: the current directory. */
  readonly start?: StartDirectory | undefined
}

export class FileCode implements CodeSource {
  readonly start: StartDirectory
  readonly imports: Imports
  readonly #options: CodeOptions
  readonly #hashes = new Map<string, string | undefined>()
  readonly #packages = new Map<string, string | undefined>()

  constructor(options: CodeOptions) {
    this.#options = options
    this.imports = new Imports(options.entry)
    this.start = options.start ?? new StartDirectory()
  }

  get entry(): string {
    return this.#options.entry
  }

  /** Where this node's own packages, and its copy of the program, are looked for. */
  get home(): string {
    return resolve(this.start.path, this.#options.root ?? "")
  }

  resolve(module: string | URL): string {
    const specifier = absoluteSpecifier(module, this.start.baseOf(String(module)))
    return specifier.startsWith("file:") ? fileURLToPath(specifier) : specifier
  }

  identify(file: string): string | undefined {
    if (!this.#hashes.has(file)) {
      const source = readSource(file)
      this.#hashes.set(file, source && `hash ${source.hash}`)
    }
    return this.#hashes.get(file)
  }

  packageOf(module: string): string | undefined {
    return cached(this.#packages, module, () => {
      const [, directory, name] = INSTALLED.exec(this.locate(module)) ?? []
      const version = name && !isWorkersOwn(name) ? packageAt(directory!)?.manifest.version : undefined
      return version && `${name!.replace("\\", "/")}@${version}`
    })
  }

  isEntry(module: string): boolean {
    return this.#options.isWorker && isSameFile(this.locate(module), this.#options.entry)
  }

  import(module: string): Promise<unknown> {
    return this.importAt(this.locate(module))
  }

  /** Imports a module that has been located. `imported` are the paths of those that it is known to import. */
  importAt(module: string, imported: ReadonlyArray<string> = []): Promise<unknown> {
    return this.imports.run([this.isEntry(module) ? this.entry : module, ...imported], () => this.#load(module))
  }

  /** Where this machine has its copy of a module, if it has one. */
  locate(module: string): string {
    const { root, isWorker } = this.#options
    if (!isFile(module)) return module
    if (root !== undefined) return underRoot(root, module)
    return isWorker && !existsSync(module) ? underRoot(this.start.path, module) : module
  }

  async #load(module: string): Promise<unknown> {
    if (!isFile(module)) return this.#loadPackage(module)
    if (TYPESCRIPT.test(module) && this.#options.isWorker) await registerTsx()
    return importFile(pathToFileURL(module).href)
  }

  /** Where Tutti is linked or global, the program's packages are not beside it. */
  #loadPackage(name: string): Promise<unknown> {
    return import(name).catch((error) => {
      if (error?.code !== "ERR_MODULE_NOT_FOUND") throw error
      const manifest = resolve(this.home, "package.json")
      return import(pathToFileURL(createRequire(manifest).resolve(name)).href)
    })
  }
}
