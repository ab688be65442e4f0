/** Has Node's loader of ES modules take some URLs from memory. */
import Module from "node:module"
import { MessageChannel } from "node:worker_threads"

/** What the hooks know of one URL. */
export interface Pin {
  /** Absent where the URL only imports, as a CommonJS module does with `import()`. */
  readonly source?: string
  readonly format: string
  /** Whether the loaders beneath must compile it. */
  readonly isCompiled: boolean
  /** The URL for each specifier. */
  readonly imports: ReadonlyMap<string, string>
  /** For each package that needs one, the URL from which it is found. */
  readonly packageBases: ReadonlyMap<string, string>
}

export type Pins = ReadonlyMap<string, Pin>

interface Context {
  readonly parentURL?: string | undefined
  readonly conditions?: Iterable<string>
}

type Next = (specifier: string, context: object) => unknown

/** It also runs from its source text, on the thread of Node's hooks, so it uses nothing from around it. */
const hooksOver = (pins: () => Pins) => ({
  resolve(specifier: string, context: Context, next: Next): unknown {
    if ([...(context.conditions ?? [])].includes("require")) return next(specifier, context)
    const parent = pins().get(context.parentURL ?? "")
    const url = parent?.imports.get(specifier) ?? specifier
    const pin = pins().get(url)
    if (pin?.source !== undefined) return { url, format: pin.format, shortCircuit: true }
    const base = parent?.packageBases.get(specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/"))
    return next(specifier, base === undefined ? context : { ...context, parentURL: base })
  },
  load(url: string, context: Context, next: Next): unknown {
    const { source, format, isCompiled } = pins().get(url) ?? {}
    if (source === undefined) return next(url, context)
    // Node's own hook, at the end of the chain, reads no file if it is given a source.
    return isCompiled ? next(url, { ...context, format, source }) : { format, source, shortCircuit: true }
  },
})

/** The port is drained at each use, so a pin is in force as soon as it is posted. */
const HOOKS_MODULE = `import { receiveMessageOnPort } from "node:worker_threads"
const pins = new Map()
let port
export const initialize = (given) => void (port = given)
export const { resolve, load } = (${hooksOver})(() => {
  for (let next; (next = receiveMessageOnPort(port)); ) for (const [url, pin] of next.message) pins.set(url, pin)
  return pins
})`

/**
 * The first release of each line of Node whose hooks on the same thread work beside those on another. tsx changes over
 * at the same ones, which matters, since only hooks of one kind run in the order of their registration.
 */
const SAME_THREAD_SINCE: Readonly<Record<number, readonly [minor: number, patch: number]>> = {
  22: [22, 3],
  24: [11, 1],
  25: [1, 0],
}

const hooksOnSameThread = (): boolean => {
  const [major, minor, patch] = process.versions.node.split(".").map(Number) as [number, number, number]
  const since = SAME_THREAD_SINCE[major]
  return since ? minor > since[0] || (minor === since[0] && patch >= since[1]) : major > 25
}

let registrations = 0

/** Registers hooks that go before all present ones. The result adds to what they know. */
export const registerPins = (): ((pins: Pins) => void) => {
  if (hooksOnSameThread()) {
    const known = new Map<string, Pin>()
    ;(Module as unknown as { registerHooks(hooks: object): void }).registerHooks(hooksOver(() => known))
    return (pins) => pins.forEach((pin, url) => void known.set(url, pin))
  }
  const { port1, port2 } = new MessageChannel()
  const source = encodeURIComponent(`${HOOKS_MODULE}\n// ${++registrations}`)
  Module.register(`data:text/javascript,${source}`, { data: port2, transferList: [port2] })
  return (pins) => port1.postMessage(pins)
}
