/** Where a real node's modules come from: files, through Node's loader or, for TypeScript, through tsx. */
import { createHash } from "node:crypto"
import { existsSync, readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import type { CodeSource } from "#core"
import { StartDirectory } from "#host/threads"
import { absoluteSpecifier } from "./config/specifier.ts"
import { isFile, isSameFile, underRoot } from "./locate.ts"
import { importFile, registerTsx } from "./typescript.ts"

const TYPESCRIPT = /\.(?:[cm]?ts|tsx)$/

const HASH_CHARACTERS = 16

const hashOf = (file: string): string | undefined => {
  try {
    return `hash ${createHash("sha256").update(readFileSync(file)).digest("hex").slice(0, HASH_CHARACTERS)}`
  } catch {
    return undefined
  }
}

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
  readonly #options: CodeOptions
  readonly #hashes = new Map<string, string | undefined>()
  /** Fails each import that is under way. */
  readonly #importing = new Set<(error: Error) => void>()
  #entryFailure: Error | undefined
  #hasImported = false

  constructor(options: CodeOptions) {
    this.#options = options
    this.start = options.start ?? new StartDirectory()
  }

  resolve(module: string | URL): string {
    const specifier = absoluteSpecifier(module, this.start.baseOf(String(module)))
    return specifier.startsWith("file:") ? fileURLToPath(specifier) : specifier
  }

  identify(file: string): string | undefined {
    if (!this.#hashes.has(file)) this.#hashes.set(file, hashOf(file))
    return this.#hashes.get(file)
  }

  isEntry(module: string): boolean {
    return this.#options.isWorker && isSameFile(this.#locate(module), this.#options.entry)
  }

  import(module: string): Promise<void> {
    this.#hasImported = true
    if (this.#entryFailure && this.isEntry(module)) return Promise.reject(this.#entryFailure)
    return new Promise<void>((loaded, fail) => {
      this.#importing.add(fail)
      this.#load(this.#locate(module))
        .then(() => loaded(), fail)
        .finally(() => this.#importing.delete(fail))
    })
  }

  /** Fails the import that is running this code. False if none is. */
  abortImport(error: Error): boolean {
    if (!this.#hasImported) this.#entryFailure = error
    for (const fail of this.#importing) fail(error)
    return !this.#hasImported || this.#importing.size > 0
  }

  #locate(module: string): string {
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
      const manifest = resolve(this.start.path, this.#options.root ?? "", "package.json")
      return import(pathToFileURL(createRequire(manifest).resolve(name)).href)
    })
  }
}
