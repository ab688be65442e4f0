import { existsSync } from "node:fs"
import { isAbsolute, resolve } from "node:path"
import type { LaunchOptions } from "tutti/plugin"

/**
 * The working directory as it was when a cluster started. Relative paths start there, so that `process.chdir` neither
 * moves what is stored nor makes nodes disagree.
 *
 * There is one exception: a path that does not exist there, but does in the current directory, means the latter. That
 * is where a program which changes directory has its files, and where Tutti 0.1.0 put its state.
 */
export class StartDirectory {
  readonly path: string
  warn: (message: string) => void
  readonly #warned = new Set<string>()
  /** The directory chosen for each `command`. Replacement workers inherit the array, and so run the same files. */
  readonly #ofCommand = new WeakMap<object, string>()

  constructor(path: string = process.cwd(), warn: (message: string) => void = process.emitWarning) {
    this.path = path
    this.warn = warn
  }

  /** The absolute form of a path. */
  readonly resolve = (path: string): string => resolve(this.baseOf(path), path)

  /** The directory at which a path starts. */
  baseOf(path: string): string {
    if (isAbsolute(path) || !existsSync(path) || process.cwd() === this.path) return this.path
    const fixed = resolve(this.path, path)
    if (!existsSync(fixed)) return process.cwd()
    if (fixed !== resolve(path)) this.warnOfChange(path)
    return this.path
  }

  /** The working directory of a launch's workers. */
  forLaunch({ cwd, command }: LaunchOptions): string {
    if (cwd !== undefined) return this.resolve(cwd)
    if (command === undefined) return this.path
    const chosen =
      this.#ofCommand.get(command) ??
      command.map((word) => this.baseOf(word)).find((base) => base !== this.path) ??
      this.path
    this.#ofCommand.set(command, chosen)
    return chosen
  }

  /** Warns, once for each path, that it is not resolved against the current directory. */
  warnOfChange(path: string): void {
    const message = `The path "${path}" stands for ${resolve(this.path, path)}, not ${resolve(path)}: the program has changed directory, and relative paths start where the cluster did. Give an absolute path to choose.`
    if (!this.#warned.has(message)) this.warn(message)
    this.#warned.add(message)
  }
}
