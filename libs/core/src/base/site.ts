/** Where a definition stands, found from the stack. */
export interface Site {
  /** The file that holds it. Absent for code with no file that a worker could import: the REPL, `node -e`, or Next's chunks. */
  readonly file: string | undefined
  /** File, line and column, for messages. */
  readonly place: string
  /** The module whose top level led here. It differs from `file` where a function in another module made the definition. */
  readonly module: string | undefined
  /** The URL of `module`, where the runtime imported it as an ES module. Importing it again takes another. */
  readonly url?: string | undefined
  /** Why importing that module would not bring the definition, if so. */
  readonly obstacle: "function" | "test" | undefined
  /** Whether it is in one of Next's chunks. Its source file may then be among the modules of `load`. */
  readonly isInChunk?: boolean
}

/** Enough for a definition that is made by a few layers of functions. */
const MAX_FRAMES = 32

const TEST_FILE = /\.(?:test|spec)\.[cm]?[jt]sx?$/

/** Such a file only lists its modules. It is Next's own server that runs them. */
const NEXT_CHUNK = /[\\/]\.next[\\/](?:dev[\\/])?server[\\/]/

const callSites = (below: (...args: never) => unknown): Array<NodeJS.CallSite> => {
  const { prepareStackTrace, stackTraceLimit } = Error
  try {
    Error.prepareStackTrace = (_, frames) => frames
    Error.stackTraceLimit = MAX_FRAMES
    const holder: { stack?: Array<NodeJS.CallSite> } = {}
    Error.captureStackTrace(holder, below)
    return holder.stack ?? []
  } finally {
    Error.prepareStackTrace = prepareStackTrace
    Error.stackTraceLimit = stackTraceLimit
  }
}

/** A path of Windows begins with a drive, or with the server of a share. */
const WINDOWS_PATH = /^(?:[A-Za-z]:[\\/]|\\\\)/

const pathOfUrl = ({ hostname, pathname }: URL): string => {
  const path = decodeURIComponent(pathname)
  return hostname === "" ? path.replace(/^\/(?=[A-Za-z]:\/)/, "") : `\\\\${hostname}${path}`
}

/** The file that a stack names by a path or a URL, spelled as Node's `fileURLToPath` would on that system. */
export const fileNamed = (name: string): string | undefined => {
  const path = name.startsWith("file:") ? pathOfUrl(new URL(name)) : name
  if (/\[(?:eval\d*|stdin)\]$/.test(path)) return undefined
  if (WINDOWS_PATH.test(path)) return path.replaceAll("/", "\\")
  return path.startsWith("/") ? path : undefined
}

/** Bun and Deno imitate V8's frames, and leave some of their methods out. */
const isOfV8 = (frame: NodeJS.CallSite): boolean => typeof frame.getEnclosingLineNumber === "function"

/** The file that runs. Deno's `getFileName` follows source maps, to a file that a worker may be unable to import. */
const fileOf = (frame: NodeJS.CallSite | undefined): string | undefined =>
  frame && fileNamed((isOfV8(frame) ? frame.getFileName() : frame.getScriptNameOrSourceURL()) ?? "")

/** A module's own code is a function at its very start. Loaders other than Node's put a wrapper there. */
const beginsFile = (frame: NodeJS.CallSite): boolean =>
  (frame.getEnclosingLineNumber() ?? 0) <= 1 &&
  ((frame.getEnclosingColumnNumber() ?? 0) <= 1 || !frame.getFileName()?.startsWith("file:"))

/**
 * Bun and Deno do not say where a function begins, so there it counts that only a loader is below it. A callback of the
 * event loop may pass too, and then it is the worker that finds the definition missing.
 */
const isLoader = (caller: NodeJS.CallSite | undefined): boolean =>
  caller === undefined ||
  (fileOf(caller) === undefined && /^$|module|require|^anonymous$/i.test(caller.getFunctionName() ?? ""))

const isTopLevel = (frame: NodeJS.CallSite, at: number, frames: ReadonlyArray<NodeJS.CallSite>): boolean =>
  !frame.isAsync() &&
  !frame.getFunctionName() &&
  fileOf(frame) !== undefined &&
  (isOfV8(frame) ? beginsFile(frame) : isLoader(frames[at + 1]))

/** The frames of the code that is calling that function, as text. */
export const stackBelow = (below: (...args: never) => unknown): string => {
  const holder: { stack?: unknown } = {}
  Error.captureStackTrace(holder, below)
  return String(holder.stack).split("\n").slice(1).join("\n")
}

/** The line as the user wrote it, where source maps are on. A stack's text is the only place that has it. */
const positionOf = (below: (...args: never) => unknown): string =>
  /(:\d+:\d+)\)?$/.exec(stackBelow(below).split("\n")[0]!)?.[1] ?? ""

/** The site of the call to `definer`. */
export const siteOf = (definer: (...args: never) => unknown): Site => {
  const frames = callSites(definer)
  const file = fileOf(frames[0])
  const place = `${file ?? "typed-in code"}${positionOf(definer)}`
  if (NEXT_CHUNK.test(file ?? ""))
    return { file: undefined, module: undefined, obstacle: undefined, place, isInChunk: true }
  const topLevel = frames.find(isTopLevel)
  const module = fileOf(topLevel)
  const url = topLevel?.getFileName()?.match(/^file:.*/)?.[0]
  const obstacle = TEST_FILE.test(module ?? file ?? "") ? "test" : module === undefined ? "function" : undefined
  return { file, module, url, obstacle, place }
}

/** The file from which this function is called. In a bundled program it is the bundle. */
export const callingFile = (): string | undefined => fileOf(callSites(callingFile)[0])
