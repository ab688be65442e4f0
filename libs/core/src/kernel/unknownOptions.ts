/**
 * Warns of an option that a function does not have. The compiler misses those of plain JavaScript, and of an object
 * that is not written out in the call.
 */
import * as Fiber from "effect/Fiber"
import { suggest } from "../base/nearest.ts"
import type { Node } from "./Node.ts"
import { logWarning } from "./service.ts"

interface Names {
  /** A string marks an option that the type has and the function ignores, and says what to do instead. */
  readonly [name: string]: true | string | Names
}

/** Every key of `Options`, and no other. In place of `true`, an option that has options of its own names those. */
export type OptionNames<Options> = { readonly [Name in keyof Required<Options>]: true | string | Names }

/** Data that is passed as options by mistake may have any number of keys, and each one that is seen is kept. */
const MAX_REMEMBERED_WARNINGS = 200

const OPENING = "Unknown option"

interface Memory {
  readonly seen: Set<string>
  /** The worker whose thread this is. */
  worker?: Node
}

const MEMORY = Symbol.for("tutti/unknown-options")

const realm = globalThis as { [MEMORY]?: Memory }

/** It is global so that every copy of this module sees the same. */
const memory = (realm[MEMORY] ??= { seen: new Set() })

const isFirst = (key: string): boolean =>
  memory.seen.size < MAX_REMEMBERED_WARNINGS && !memory.seen.has(key) && Boolean(memory.seen.add(key))

/** Sends this thread's warnings to the controller, even those of a module's top level, which runs in no fiber. */
export const warnOfOptionsThrough = (worker: Node): void => {
  memory.worker = worker
}

/** Every worker runs the same code, so the controller drops a warning about an option that it has given already. */
export const isRepeatedOptionWarning = (message: string): boolean =>
  String(message).startsWith(OPENING) && !isFirst(message)

/** What other systems call the amounts that are `resources` here, such as `num_gpus`. */
const AMOUNT = /^(n|num)?_?([cg]pus?|memory)$/i

const adviceOn = (name: string, names: Names): string => {
  const known = names[name]
  if (typeof known === "string") return known
  const choices = Object.keys(names).filter((choice) => typeof names[choice] !== "string")
  return suggest(AMOUNT.test(name) && choices.includes("resources") ? "resources" : name, choices)
}

const warn = (caller: string, path: string, name: string, names: Names): void => {
  if (!isFirst(`${caller} ${path}${name}`)) return
  const message = `${OPENING} \`${path}${name}\` of ${caller} is ignored. ${adviceOn(name, names)}`
  if (memory.worker) memory.worker.warn(message)
  else if (isFirst(message)) logWarning(message, Fiber.getCurrent()?.context)
}

const check = (caller: string, path: string, options: object, names: Names): void => {
  for (const name in options) {
    const inner = names[name]
    if (inner === true) continue
    const value = (options as Record<string, object | undefined>)[name]
    if (!Object.hasOwn(names, name) || (typeof inner === "string" && value)) warn(caller, path, name, names)
    // An instance of a class, such as a pool, is a value and not a set of options.
    else if (value?.constructor === Object) check(caller, `${path}${name}.`, value, inner as Names)
  }
}

/**
 * Warns, once, of each key of `options` that is not among `names`, and suggests the nearest one that is.
 *
 * @example
 * warnOfUnknownOptions("Images.resize", options, { width: true, crop: { left: true, top: true } })
 */
export const warnOfUnknownOptions = <Options extends object>(
  caller: string,
  options: Options | undefined,
  names: NoInfer<OptionNames<Options>>,
): void => {
  if (typeof options === "object") check(caller, "", options, names)
}
