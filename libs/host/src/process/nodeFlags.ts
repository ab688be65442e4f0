/** Which of the flags that Node was started with go on to workers. */
import { resolve } from "node:path"
import { pathToFileURL } from "node:url"

/** Flags as single words, such as `--require=/app/setup.cjs`. */
export interface NodeFlags {
  /**
   * The flags that load or resolve modules. Only worker threads get them, since a host's main thread runs no user code.
   */
  readonly loaders: ReadonlyArray<string>
  /** The rest. A host has them on its command line, since many apply only to a whole process. */
  readonly others: ReadonlyArray<string>
}

/**
 * The flags that workers never inherit: those that say what to run, or that name something exclusive, such as the
 * debugger's port. The variables of an `--env-file` are in the environment already.
 */
const OWN_FLAG =
  /^(?:-(?:e|p|pe|i|c|-)$|--(?:no-)?(?:experimental-)?(?:eval|print|input-type|interactive|repl|check|run|entry-url|test|watch|inspect|[a-z]+-inspection|debug-(?:port|brk)|title|env-file|(?:build-)?snapshot)\b)/

const LOADER_FLAG = /^--(?:require|import|conditions|(?:experimental-)?loader)=/

const LONG_NAMES: Readonly<Record<string, string>> = { "-r": "--require", "-C": "--conditions" }

/** Where Node found the files that its flags name. The program may change directory before a worker starts. */
const firstDirectory = process.execArgv.length > 0 ? process.cwd() : ""

const withAbsolutePath = (flag: string): string => {
  const [, name, path] = /^(--[\w-]+)=(\.\.?[\\/].*)$/s.exec(flag) ?? []
  if (path === undefined) return flag
  const absolute =
    name === "--require" ? resolve(firstDirectory, path) : new URL(path, pathToFileURL(`${firstDirectory}/`)).href
  return `${name}=${absolute}`
}

/** Joins `--flag value` into one word. Node refuses a separate value that begins with a dash. */
export const asSingleWords = (words: ReadonlyArray<string>): Array<string> =>
  words.flatMap((word, at) => {
    if (!word.startsWith("-")) return at === 0 ? [word] : []
    const value = words[at + 1]
    return value === undefined || value.startsWith("-") ? [word] : [`${LONG_NAMES[word] ?? word}=${value}`]
  })

/** Those of a process's flags that its workers get too. */
export const flagsForWorkers = (execArgv: ReadonlyArray<string> = process.execArgv): NodeFlags => {
  // Node takes `_` for `-` in a flag's name.
  const flags = asSingleWords(execArgv).filter((flag) => !OWN_FLAG.test(flag.split("=")[0]!.replaceAll("_", "-")))
  return {
    loaders: flags.filter((flag) => LOADER_FLAG.test(flag)).map(withAbsolutePath),
    others: flags.filter((flag) => !LOADER_FLAG.test(flag)),
  }
}
